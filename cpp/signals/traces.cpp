#include "signals/traces.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

namespace mzkern::signals {
namespace {

// Fine enough to part two ions that are one tolerance apart.
constexpr Index kBinsPerTolerance = 4;
// 128 MB. From m/z 50 to 2,000 the grid grows coarser only for tolerances below 0.9 ppm.
constexpr double kMostBins = 1 << 24;
// The chance level is counted from this many tolerances away, over this many windows.
constexpr Index kFlankStart = 2, kFlankWindows = 8;
// Empty bins at both ends, so that no neighbourhood needs a bounds check.
constexpr Index kMargin = kBinsPerTolerance * (kFlankStart + 2 * kFlankWindows) + 2;
// A signal that moves to the next window changes by less than this factor from scan to scan.
constexpr double kHandoverRatio = 4;

// The first window from `start` on that does not end below `mz`. It is usually near.
Index gallop(std::span<const double> high, Index start, double mz) {
  Index step = 1;
  while (start + step <= std::ssize(high) && high[start + step - 1] < mz) {
    start += step;
    step *= 2;
  }
  const auto end = high.begin() + std::min(start + step - 1, std::ssize(high));
  return std::lower_bound(high.begin() + start, end, mz) - high.begin();
}

// Calls visit(window, mz, intensity) for each point of a scan that lies in a window.
template <class Visit>
void for_each_match(const ScanBlock& block, Index scan, Windows windows, Visit&& visit) {
  Index window = 0;
  for (Index point = block.offsets[scan]; point < block.offsets[scan + 1]; ++point) {
    const double mz = block.mz[point];
    window = gallop(windows.high, window, mz);
    if (window == std::ssize(windows.high)) return;
    if (mz >= windows.low[window]) visit(window, mz, block.intensity[point]);
  }
}

}  // namespace

SummedSpectrum::SummedSpectrum(double lowest_mz, double highest_mz, double relative,
                               double absolute)
    : relative_(relative),
      absolute_(absolute),
      crossover_(relative > 0 ? absolute / relative : std::numeric_limits<double>::infinity()) {
  if (absolute == 0) {  // any crossover below the data will do
    crossover_ = lowest_mz;
    absolute_ = relative * lowest_mz;
  }
  origin_ = warp(lowest_mz);
  const double span = warp(highest_mz) - origin_;
  if (!(span >= 0) || !std::isfinite(span)) {
    throw std::invalid_argument("the tolerance is too small for these m/z values");
  }
  bins_per_tolerance_ = std::min<double>(kBinsPerTolerance, kMostBins / std::max(span, 1.0));
  bins_.resize(static_cast<Index>(span * bins_per_tolerance_) + 1 + 2 * kMargin);
}

double SummedSpectrum::warp(double mz) const {
  if (mz <= crossover_) return mz / absolute_;
  return (1 + std::log(mz / crossover_)) / relative_;
}

double SummedSpectrum::unwarp(double position) const {
  if (position * relative_ <= 1) return position * absolute_;
  return crossover_ * std::exp(position * relative_ - 1);
}

void SummedSpectrum::add(const ScanBlock& block) {
  const auto inner_bins = static_cast<double>(std::ssize(bins_) - 2 * kMargin);
  for (Index point = 0; point < std::ssize(block.mz); ++point) {
    const double place = (warp(block.mz[point]) - origin_) * bins_per_tolerance_;
    if (!(place >= 0 && place < inner_bins)) continue;
    Bin& bin = bins_[kMargin + static_cast<Index>(place)];
    constexpr double kLargestAddend = 1e30;  // keeps sums within float32
    bin.intensity += static_cast<float>(std::min(block.intensity[point], kLargestAddend));
    bin.points += 1;
  }
}

// A weak but steady ion on the flank of a strong one shows only in the number of points.
std::vector<Index> SummedSpectrum::maxima_by_strength() const {
  const auto level = [&](Index bin, float Bin::* field) {
    return double{bins_[bin - 1].*field} + 2.0 * (bins_[bin].*field) + bins_[bin + 1].*field;
  };
  const auto is_maximum = [&](Index bin, float Bin::* field) {
    const double here = level(bin, field);
    return here > level(bin - 1, field) && here >= level(bin + 1, field);
  };
  std::vector<std::pair<double, Index>> ranked;
  for (Index bin = kMargin; bin < std::ssize(bins_) - kMargin; ++bin) {
    if (is_maximum(bin, &Bin::intensity) || is_maximum(bin, &Bin::points)) {
      ranked.emplace_back(-level(bin, &Bin::intensity), bin);
    }
  }
  std::ranges::sort(ranked);
  std::vector<Index> maxima(ranked.size());
  std::ranges::transform(ranked, maxima.begin(), [](const auto& pair) { return pair.second; });
  return maxima;
}

double SummedSpectrum::points_between(Index begin, Index end) const {
  double points = 0;
  for (Index bin = begin; bin < end; ++bin) points += bins_[bin].points;
  return points;
}

Seeds SummedSpectrum::seeds(double separation) const {
  const auto reach = static_cast<Index>(std::clamp(separation, 1.0, 4.0) * kBinsPerTolerance) - 1;
  std::vector<bool> claimed(bins_.size());
  std::vector<Index> kept;
  for (const Index bin : maxima_by_strength()) {
    if (claimed[bin]) continue;
    kept.push_back(bin);
    std::fill_n(claimed.begin() + bin - reach, 2 * reach + 1, true);
  }
  std::ranges::sort(kept);

  constexpr Index kNear = kFlankStart * kBinsPerTolerance;
  constexpr Index kFar = kNear + 2 * kFlankWindows * kBinsPerTolerance;
  Seeds seeds;
  for (const Index bin : kept) {
    const double left = bins_[bin - 1].intensity, right = bins_[bin + 1].intensity;
    const double mass = left + bins_[bin].intensity + right;
    const double shift = mass > 0 && std::isfinite(mass) ? (right - left) / mass : 0;
    const double place = static_cast<double>(bin - kMargin) + 0.5 + shift;
    seeds.mz.push_back(unwarp(origin_ + place / bins_per_tolerance_));
    // The emptier side, since the other may hold an ion.
    const double flank =
        std::min(points_between(bin - kFar, bin - kNear), points_between(bin + kNear, bin + kFar));
    seeds.chance.push_back(flank / kFlankWindows);
  }
  return seeds;
}

WindowTallies::WindowTallies(Windows windows)
    : low_(windows.low.begin(), windows.low.end()),
      high_(windows.high.begin(), windows.high.end()),
      tallies_(low_.size()),
      last_(low_.size()) {}

void WindowTallies::add(const ScanBlock& block) {
  std::vector<Hit> hits;
  for (Index scan = 0; scan < block.scans(); ++scan, ++scan_) {
    hits.clear();
    for_each_match(block, scan, {low_, high_}, [&](Index window, double mz, double intensity) {
      if (hits.empty() || hits.back().window != window) hits.push_back({window, 0});
      hits.back().intensity += intensity;
      tallies_[window].moment += intensity * mz;
    });
    compare_neighbours(hits);
    record(hits);
  }
}

void WindowTallies::compare_neighbours(const std::vector<Hit>& hits) {
  for (Index i = 0; i < std::ssize(hits); ++i) {
    const Hit hit = hits[i];
    const bool with_lower = i > 0 && hits[i - 1].window == hit.window - 1;
    const bool with_upper = i + 1 < std::ssize(hits) && hits[i + 1].window == hit.window + 1;
    tallies_[hit.window].shared += with_upper;
    if (last_[hit.window].scan == scan_ - 1) continue;
    const auto came_from = [&](Index other) {
      const Sighting& before = last_[other];
      return before.scan == scan_ - 1 && hit.intensity < kHandoverRatio * before.intensity &&
             before.intensity < kHandoverRatio * hit.intensity;
    };
    if (hit.window > 0 && !with_lower) {
      tallies_[hit.window - 1].handovers += came_from(hit.window - 1);
    }
    if (hit.window + 1 < std::ssize(last_) && !with_upper) {
      tallies_[hit.window].handovers += came_from(hit.window + 1);
    }
  }
}

void WindowTallies::record(const std::vector<Hit>& hits) {
  for (const auto [window, intensity] : hits) {
    Sighting& last = last_[window];
    last = {scan_, last.scan == scan_ - 1 ? last.streak + 1 : 1, intensity};
    Tally& tally = tallies_[window];
    tally.intensity += intensity;
    tally.highest = std::max(tally.highest, intensity);
    tally.scans += 1;
    tally.longest_streak = std::max(tally.longest_streak, last.streak);
  }
}

void fill_traces(const ScanBlock& block, Windows windows, MatrixView<double> traces) {
  for (Index scan = 0; scan < block.scans(); ++scan) {
    for_each_match(block, scan, windows, [&](Index window, double, double intensity) {
      traces(scan, window) += intensity;
    });
  }
}

}  // namespace mzkern::signals
