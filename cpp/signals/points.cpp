#include "signals/points.hpp"

#include <algorithm>
#include <numeric>

namespace mzkern::signals {

void PointsByIon::add(const ScanBlock& block) {
  std::vector<Point>& points = blocks_.emplace_back();
  points.reserve(block.mz.size());
  for (Index scan = 0; scan < block.scans(); ++scan, ++scan_) {
    Index last = Windows::kNone;
    for_each_match(block, scan, windows_, [&](Index window, double mz, double intensity) {
      if (window != last) points.push_back({static_cast<std::int32_t>(window), scan_, 0, 0});
      points.back().intensity += intensity;
      points.back().moment += intensity * mz;
      last = window;
    });
  }
  if (2 * points.size() < points.capacity()) points.shrink_to_fit();
}

IonPoints PointsByIon::sorted() const {
  Buffer<Index> starts(windows_.size() + 1);
  std::ranges::fill(starts, 0);
  for (const auto& points : blocks_) {
    for (const Point& point : points) ++starts[point.window + 1];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<Index> next(starts.begin(), starts.end());
  const Index count = next.back();
  IonPoints ions{std::move(starts), Buffer<std::int32_t>(count), Buffer<double>(count),
                 Buffer<double>(count)};
  for (const auto& points : blocks_) {
    for (const Point& point : points) {
      const Index place = next[point.window]++;
      ions.scans[place] = point.scan;
      ions.intensity[place] = point.intensity;
      ions.mz[place] = point.moment / point.intensity;
    }
  }
  return ions;
}

}  // namespace mzkern::signals
