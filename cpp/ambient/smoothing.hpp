// The smoothing along the scans that all of ambient's loops share.
#pragma once

#include <algorithm>
#include <span>

#include "runtime/matrix.hpp"

namespace mzkern::ambient {

// The weighted mean around one scan. `taps` has an odd length; at the ends, those inside count.
template <class Value>
[[gnu::always_inline]] inline Value smoothed_at(const Value* trace, Index scans, Index scan,
                                                std::span<const double> taps) {
  const Index reach = std::ssize(taps) / 2;
  const Index first = std::max<Index>(scan - reach, 0), end = std::min(scan + reach + 1, scans);
  Value sum{};
  double weight = 0;
  for (Index other = first; other < end; ++other) {
    sum += taps[other - scan + reach] * trace[other];
    weight += taps[other - scan + reach];
  }
  return sum * (1 / weight);
}

}  // namespace mzkern::ambient
