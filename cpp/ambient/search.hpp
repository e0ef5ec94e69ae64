// Looks up many masses, most of which lie near the one before.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::ambient {

struct Hits {
  std::vector<Index> query, place;
};

// Lists every place in `rising` that lies within `reach` of each of `wanted`.
inline Hits find_within(std::span<const double> rising, std::span<const double> wanted,
                        std::span<const double> reach) {
  Hits hits;
  const Index size = std::ssize(rising);
  Index last = 0;
  for (Index query = 0; query < std::ssize(wanted); ++query) {
    const double least = wanted[query] - reach[query], most = wanted[query] + reach[query];
    // Gallop from the last answer until the new one is enclosed, then bisect without branches.
    Index low = last, high = last;
    for (Index step = 8; low > 0 && rising[low - 1] >= least; step *= 2) {
      low = std::max<Index>(low - step, 0);
    }
    for (Index step = 8; high < size && rising[high] < least; step *= 2) {
      high = std::min(high + step, size);
    }
    for (Index span = high - low; span > 0; span /= 2) {
      low += rising[low + span / 2] < least ? span - span / 2 : 0;
    }
    last = low;
    for (Index place = low; place < size && rising[place] <= most; ++place) {
      hits.query.push_back(query);
      hits.place.push_back(place);
    }
  }
  return hits;
}

}  // namespace mzkern::ambient
