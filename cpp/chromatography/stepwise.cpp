#include "chromatography/stepwise.hpp"

#include <algorithm>
#include <cmath>

namespace mzkern::chromatography {
namespace {

// A column with less of its sum of squares outside the chosen ones is a copy of them.
constexpr double kLeastNovelty = 1e-7;
// Gains below this share of the target's sum of squares are rounding.
constexpr double kRounding = 1e-13;
constexpr Index kStepsPerVariable = 4;

double dot(const float* a, const float* b, Index length) {
  double lanes[4] = {};
  Index i = 0;
  for (; i + 4 <= length; i += 4) {
    for (Index lane = 0; lane < 4; ++lane) lanes[lane] += double{a[i + lane]} * b[i + lane];
  }
  for (; i < length; ++i) lanes[0] += double{a[i]} * b[i];
  return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
}

}  // namespace

void Stepwise::reset(Index length, Index variables) {
  length_ = length, variables_ = variables;
  columns_.resize((variables + 1) * length);
  table_.resize((variables + 1) * (variables + 1));
  norms_.resize(variables + 1);
  feasible_.resize(variables);
}

double Stepwise::worth(Index variable) const {
  const double cross = at(variable, variables_);
  return cross * cross / std::abs(at(variable, variable));
}

// Takes a variable into the regression, or out of it again.
void Stepwise::sweep(Index variable) {
  const double inverse = 1 / at(variable, variable);
  double* const pivot_row = &at(variable, 0);
  for (Index column = 0; column <= variables_; ++column) pivot_row[column] *= inverse;
  for (Index row = 0; row <= variables_; ++row) {
    if (row == variable) continue;
    double* const values = &at(row, 0);
    const double factor = values[variable];
    for (Index column = 0; column <= variables_; ++column)
      values[column] -= factor * pivot_row[column];
    values[variable] = -factor * inverse;
  }
  pivot_row[variable] = inverse;
  is_in_[variable] = !is_in_[variable];
}

// Lawson and Hanson's inner loop: on the way to the new solution, drop what reaches 0 first.
void Stepwise::enter(Index variable) {
  for (Index i = 0; i < variables_; ++i) feasible_[i] = coefficient(i);
  for (Index next = variable; next >= 0;) {
    sweep(next);
    double step = 1;
    next = -1;
    for (Index i = 0; i < variables_; ++i) {
      if (coefficient(i) >= 0) continue;
      const double allowed = feasible_[i] / (feasible_[i] - coefficient(i));
      if (next < 0 || allowed < step) step = allowed, next = i;
    }
    for (Index i = 0; i < variables_; ++i) feasible_[i] += step * (coefficient(i) - feasible_[i]);
  }
}

void Stepwise::solve(std::span<const double> prices, Index first) {
  is_in_.assign(variables_, false);
  for (Index row = 0; row <= variables_; ++row) {
    for (Index other = 0; other <= row; ++other) {
      at(row, other) = at(other, row) = dot(column(row).data(), column(other).data(), length_);
    }
    norms_[row] = at(row, row);
  }
  const auto may_enter = [&](Index i) {
    return !is_in_[i] && at(i, variables_) > 0 && at(i, i) > kLeastNovelty * norms_[i];
  };
  if (first >= 0 && may_enter(first)) sweep(first);
  for (Index step = 0; step < kStepsPerVariable * variables_; ++step) {
    Index best = -1;
    double best_gain = kRounding * norms_[variables_];
    for (Index i = 0; i < variables_; ++i) {
      if (!is_in_[i] && !may_enter(i)) continue;
      const double gain = is_in_[i] ? prices[i] - worth(i) : worth(i) - prices[i];
      if (gain > best_gain) best = i, best_gain = gain;
    }
    if (best < 0) break;
    enter(best);
  }
}

}  // namespace mzkern::chromatography
