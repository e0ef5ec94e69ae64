#include "signals/windows.hpp"

#include <algorithm>
#include <stdexcept>

namespace mzkern::signals {

Windows::Windows(std::span<const double> low, std::span<const double> high) {
  const auto is_positive = [](double mz) { return mz > 0; };
  if (low.size() != high.size() || !std::ranges::all_of(high, is_positive) ||
      !std::ranges::is_sorted(high)) {
    throw std::invalid_argument("windows must be pairs of rising, positive m/z values");
  }
  if (high.empty()) return;
  bounds_ = Buffer<Bounds>(std::ssize(high));
  for (std::size_t i = 0; i < high.size(); ++i) bounds_[i] = {low[i], high[i]};

  // With more buckets than windows, most searches end at the first window that they try.
  constexpr std::size_t kBucketsPerWindow = 4;
  first_bits_ = std::bit_cast<std::uint64_t>(high.front());
  while (bucket_of(high.back()) > kBucketsPerWindow * high.size()) ++shift_;
  first_in_bucket_ = Buffer<std::uint32_t>(static_cast<Index>(bucket_of(high.back())) + 1);
  std::size_t bucket = 0;
  for (std::uint32_t window = 0; window < high.size(); ++window) {
    while (bucket <= bucket_of(high[window])) first_in_bucket_[bucket++] = window;
  }
}

// Three loops, so that the cache misses of all points overlap.
void Windows::find(std::span<const double> mz, Index* found) const {
  const double highest = size() > 0 ? bounds_[size() - 1].high : 0;
  for (std::size_t i = 0; i < mz.size(); ++i) {
    found[i] = mz[i] > 0 && mz[i] <= highest ? static_cast<Index>(bucket_of(mz[i])) : kNone;
    if (found[i] != kNone) __builtin_prefetch(&first_in_bucket_[found[i]]);
  }
  for (Index& place : std::span(found, mz.size())) {
    if (place == kNone) continue;
    place = first_in_bucket_[place];
    __builtin_prefetch(&bounds_[place]);
  }
  for (std::size_t i = 0; i < mz.size(); ++i) {
    if (found[i] == kNone) continue;
    // One step on is common, so it is taken without a branch.
    Index window = found[i] + (bounds_[found[i]].high < mz[i]);
    while (bounds_[window].high < mz[i]) ++window;
    found[i] = mz[i] < bounds_[window].low ? kNone : window;
  }
}

}  // namespace mzkern::signals
