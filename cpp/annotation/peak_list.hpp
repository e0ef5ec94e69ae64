// A peak list made ready for look-ups by m/z.
#pragma once

#include <algorithm>
#include <cmath>
#include <span>

#include "runtime/matrix.hpp"

namespace mzkern::annotation {

struct PeakList {
  // In the list's own order. `limit` is the height that is listed half of the time there.
  std::span<const double> mz, intensity, tolerance, limit;
  std::span<const Index> order;  // by rising m/z
  std::span<const double> rising_mz;

  Index size() const { return std::ssize(mz); }

  // The place in `order` of the first peak at or above `target`.
  Index place_of(double target) const {
    Index low = 0;
    for (Index left = size(); left > 1; left -= left / 2) {
      low += rising_mz[low + left / 2 - 1] < target ? left / 2 : 0;
    }
    return low + (size() > 0 && rising_mz[low] < target);
  }

  // The peak nearest to `target` within the tolerance of `from`, and other than it; or -1.
  Index match(Index from, double target, Index place) const {
    const bool lower_is_nearer = place == size() || (place > 0 && target - rising_mz[place - 1] <=
                                                                      rising_mz[place] - target);
    const Index found = order[place - lower_is_nearer];
    return found != from && std::abs(mz[found] - target) <= tolerance[from] ? found : -1;
  }
};

// Student's t with four degrees of freedom, 1 at its top: one stray value cannot veto a formula.
inline double bell(double deviation) {
  const double base = 1 + 0.25 * deviation * deviation;
  return 1 / (base * base * std::sqrt(base));
}

}  // namespace mzkern::annotation
