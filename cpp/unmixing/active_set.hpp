// Lawson and Hanson's active-set method for one NNLS problem: the fallback that always converges.
//
// It works on the matrix itself by orthogonal transformations, so the condition number is not
// squared, and the matrix may be wide or of low rank.
#pragma once

#include <span>
#include <vector>

#include "runtime/executor.hpp"
#include "unmixing/candidates.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

// Far more steps than problems need (SciPy allows 3 a variable); it only ends a cycle of rounding.
constexpr Index default_step_limit(Index variables) { return 30 * variables + 100; }

class ActiveSet {
 public:
  // `norms` are as for Candidates.
  ActiveSet(Index length, Index variables, Executor& executor, std::span<const double> norms = {});

  // Fill these before each solve(), which destroys them. The columns of A are the tile's rows.
  // They have norms of about 1, or are zero; b is far from overflow and underflow.
  Tile columns() const { return columns_; }
  double* target() { return target_.data(); }

  // Minimises |A x - b| over x >= 0. Returns false if that takes more than `step_limit` steps.
  bool solve(Index step_limit);
  const std::vector<double>& solution() const { return x_; }

 private:
  Index passive_count() const { return std::ssize(passive_); }
  bool admit_best_variable(double target_norm);
  bool admit(Index variable);
  void solve_passive();
  bool step_towards_trial();
  void release(Index place);

  Executor& executor_;
  OwnedTile columns_;  // Q'A, triangular in the passive columns
  Candidates candidates_;
  std::vector<double> target_, x_, descent_, trial_;
  std::vector<Index> passive_;
};

}  // namespace mzkern::unmixing
