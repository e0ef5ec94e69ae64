// The variables that an active-set method holds at zero, and Lawson and Hanson's choice among them.
//
// Where many solutions fit equally, that choice decides which is found: the steepest descent in the
// caller's own units, and of equal ones the first in a queue that is kept as in their book.
#pragma once

#include <numeric>
#include <span>
#include <vector>

#include "unmixing/pricing_loops.hpp"

namespace mzkern::unmixing {

class Candidates {
 public:
  // `norms` are those of the columns before they were scaled, in any unit; none means all alike.
  Candidates(Index variables, std::span<const double> norms)
      : norms_(variables, 1.0),
        priorities_(round_up(variables, kPricingPadding)),
        queue_(variables),
        places_(variables),
        tied_(variables) {
    std::copy(norms.begin(), norms.end(), norms_.begin());
  }

  // The length that a vector of descents must have.
  Index padded_size() const { return std::ssize(priorities_); }
  bool has(Index variable) const { return priorities_[variable] > 0; }

  void reset() {
    std::copy(norms_.begin(), norms_.end(), priorities_.begin());
    std::iota(queue_.begin(), queue_.end(), 0);
    std::iota(places_.begin(), places_.end(), 0);
    head_ = 0;
  }

  // The next to admit, or -1 if no descent is above `least`. Within `tie`, descents are equal.
  Index steepest(const double* descents, double least, double tie) {
    const Index count =
        loops_.find_steepest(descents, priorities_.data(), padded_size(), least, tie, tied_.data());
    if (count == 0) return -1;
    return *std::min_element(tied_.begin(), tied_.begin() + count,
                             [&](Index a, Index b) { return places_[a] < places_[b]; });
  }

  void remove(Index variable) {
    priorities_[variable] = 0;
    put(queue_[head_++], places_[variable]);
  }

  void add(Index variable) {
    priorities_[variable] = norms_[variable];
    put(variable, --head_);
  }

 private:
  void put(Index variable, Index place) { queue_[place] = variable, places_[variable] = place; }

  const PricingLoops& loops_ = pricing_loops();
  std::vector<double> norms_, priorities_;
  std::vector<Index> queue_, places_, tied_;
  Index head_ = 0;
};

}  // namespace mzkern::unmixing
