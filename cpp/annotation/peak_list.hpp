// A peak list made ready for look-ups by m/z.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::annotation {

struct PeakList {
  // In the list's own order. `limit` is the height that is listed half of the time there.
  std::span<const double> mz, intensity, tolerance, limit;
  std::span<const Index> order;  // by rising m/z
  std::span<const double> rising_mz;
  std::vector<Index> cells = {};  // where each starts in `order`
  double cells_per_mz = 0;

  Index size() const { return std::ssize(mz); }

  // The place in `order` of the first peak at or above `target`.
  Index place_of(double target) const {
    const Index cell = cell_of(target);
    const auto first = rising_mz.begin();
    return std::lower_bound(first + cells[cell], first + cells[cell + 1], target) - first;
  }

  // Cuts the range of m/z into as many even cells as there are peaks. Look-ups need it.
  void make_cells() {
    const double span = size() ? rising_mz.back() - rising_mz.front() : 0;
    cells_per_mz = span > 0 ? static_cast<double>(size()) / span : 0;
    cells.assign(size() + 2, 0);
    for (const double each : rising_mz) ++cells[cell_of(each) + 1];
    std::partial_sum(cells.begin(), cells.end(), cells.begin());
  }

  Index cell_of(double target) const {
    const double cell = (target - rising_mz.front()) * cells_per_mz;
    return cell > 0 ? static_cast<Index>(std::min(cell, static_cast<double>(size()))) : 0;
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
