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
  bounds_.reserve(high.size());
  for (std::size_t i = 0; i < high.size(); ++i) bounds_.push_back({low[i], high[i]});

  // With more buckets than windows, most searches end at the first window that they try.
  constexpr std::size_t kBucketsPerWindow = 4;
  first_bits_ = std::bit_cast<std::uint64_t>(high.front());
  while (bucket_of(high.back()) > kBucketsPerWindow * high.size()) ++shift_;
  for (std::uint32_t window = 0; window < high.size(); ++window) {
    first_in_bucket_.resize(bucket_of(high[window]) + 1, window);
  }
}

// Two loops, so that the cache misses of all points overlap.
void Windows::find(std::span<const double> mz, Index* found) const {
  for (std::size_t i = 0; i < mz.size(); ++i) {
    const bool in_range = !bounds_.empty() && mz[i] > 0 && mz[i] <= bounds_.back().high;
    found[i] = in_range ? Index{first_in_bucket_[bucket_of(mz[i])]} : kNone;
    if (in_range) __builtin_prefetch(&bounds_[found[i]]);
  }
  for (std::size_t i = 0; i < mz.size(); ++i) {
    if (found[i] == kNone) continue;
    while (bounds_[found[i]].high < mz[i]) ++found[i];
    if (mz[i] < bounds_[found[i]].low) found[i] = kNone;
  }
}

}  // namespace mzkern::signals
