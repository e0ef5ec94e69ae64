// Lawson and Hanson's method on a Gram matrix that many problems share.
//
// It keeps the inverse of the passive variables' part, so a step costs passive x variables,
// whatever the length of a column. That squares the condition number, so no answer is taken on
// trust: it stands only if the gradient, or else the residual itself, proves it.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "runtime/executor.hpp"
#include "unmixing/candidates.hpp"
#include "unmixing/tile.hpp"
#include "unmixing/vector_loops.hpp"

namespace mzkern::unmixing {

// The normal equations lose about this factor of precision, which leaves eleven digits.
inline constexpr double kMostErrorGrowth = 1e5;

class GramActiveSet {
 public:
  using ReadTarget = std::function<void(double* target)>;

  // The rows of `columns` are those of A, of length 1 or 0. `norms` are as for Candidates.
  GramActiveSet(const OwnedTile& columns, const OwnedTile& gram, std::span<const double> norms,
                Executor& executor);

  // Minimises |A x - b| over x >= 0, given A'b and |b|, into `x`. Both tiles have one column.
  // Returns false if the problem needs an orthogonal method.
  bool solve(ConstTile cross, double target_norm, const ReadTarget& read_target, Tile x);

  // Of the last solution: |b|^2 - |A x - b|^2, and |x|^2.
  double explained() const;
  double squares() const { return vectors_.dot(x_, x_, count()); }

 private:
  Index count() const { return std::ssize(passive_); }
  Index padded_count() const { return round_up(count(), kPricingPadding); }
  double rounding() const;
  double error_growth() const;

  bool descend(bool may_hasten);
  void admit_runners_up(double least);
  double update_descents();
  void apply_inverse(const double* values, double* out) const;
  void regress(Index variable);
  bool admit(Index variable);
  void correct(const double* passive_descents);
  void move_to_trial();
  void release(Index place);
  void make_room();

  bool is_in_doubt(Index variable, double least) const;
  bool has_doubt() const;
  bool confirm(const ReadTarget& read_target);
  double distance_from(const double* target, const double* weights);

  const PricingLoops& loops_ = pricing_loops();
  const VectorLoops& vectors_ = vector_loops();
  const OwnedTile &columns_, &gram_;
  Executor& executor_;
  Candidates candidates_;
  double target_norm_ = 0;
  bool has_strayed_ = false;  // from Lawson and Hanson's order of admissions

  // What follows is in the order of `passive_`, and the inverse is zero beyond it.
  std::vector<Index> passive_;
  std::vector<const double*> gram_rows_, inverse_rows_, passive_columns_;
  OwnedTile inverse_;

  OwnedTile by_variable_, by_place_, by_row_;
  double *const cross_, *const descents_;
  double *const x_, *const trial_, *const gathered_, *const direction_;
  double *const target_, *const residual_;
};

}  // namespace mzkern::unmixing
