// Estimates how many formulas a search gives, from a random share of the parts of its walk.
#pragma once

#include <cmath>
#include <random>

#include "runtime/buffer.hpp"

namespace mzkern::formula {

// Each part is drawn by itself with the same chance (the estimator of Horvitz and Thompson).
// The seed is fixed, so a search is always judged alike.
class Sample {
 public:
  explicit Sample(double share) : share_(share), gaps_(share), to_skip_(gaps_(random_)) {}

  // Calls walk(i) for those of the next `parts` that are drawn, counting them from 0.
  template <class Walk>
  void draw(Index parts, Walk walk) {
    for (; to_skip_ < parts; to_skip_ += 1 + gaps_(random_)) {
      in_part_ = 0;
      walk(to_skip_);
    }
    to_skip_ -= parts;
  }

  // Counts formulas of the part that was drawn last.
  void add(Index formulas) {
    const auto more = static_cast<double>(formulas);
    sum_ += more;
    squares_ += more * (2 * in_part_ + more);
    in_part_ += more;
  }

  // A number that the parts so far exceed beyond doubt. A few rich parts cannot raise it over 0.
  double lower_bound() const { return (sum_ - kSigmas * std::sqrt(squares_)) / share_; }

 private:
  // Chance goes this far once in a billion times.
  static constexpr double kSigmas = 6;

  double share_;
  std::mt19937 random_;
  std::geometric_distribution<Index> gaps_;
  Index to_skip_;
  double in_part_ = 0, sum_ = 0, squares_ = 0;
};

}  // namespace mzkern::formula
