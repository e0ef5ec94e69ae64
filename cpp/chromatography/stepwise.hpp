// Non-negative least squares in which each variable has to pay for its place.
//
// Plain NNLS gives a little of every peak to every neighbour, as noise happens to fall. This
// solver adds and drops variables one at a time (Efroymson's method, by Goodnight's sweep).
#pragma once

#include <span>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::chromatography {

class Stepwise {
 public:
  // Sizes the problem. Fill the target and each column before solve().
  void reset(Index length, Index variables);
  std::span<float> column(Index variable) {
    return {&columns_[variable * length_], size_t(length_)};
  }
  std::span<float> target() { return column(variables_); }

  // Lowers |A x - b|^2 plus the price of each variable that is above 0, until no single step does.
  // With prices of 0 that is the NNLS solution. `first`, unless negative, is tried first.
  void solve(std::span<const double> prices, Index first);
  double coefficient(Index variable) const {
    return is_in_[variable] ? at(variable, variables_) : 0;
  }
  double residual() const { return std::max(at(variables_, variables_), 0.0); }

 private:
  double& at(Index row, Index column) { return table_[row * (variables_ + 1) + column]; }
  double at(Index row, Index column) const { return table_[row * (variables_ + 1) + column]; }
  // By how much the residual differs with and without a variable.
  double worth(Index variable) const;
  void sweep(Index variable);
  void enter(Index variable);

  Index length_ = 0, variables_ = 0;
  std::vector<float> columns_;
  std::vector<double> table_, norms_, feasible_;
  std::vector<char> is_in_;
};

}  // namespace mzkern::chromatography
