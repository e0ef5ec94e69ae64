// Non-negative least squares for many items from the normal equations: G = A'A and c = A'b.
#pragma once

#include <optional>
#include <vector>

#include "unmixing/active_set.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

struct Rule {
  int sweeps = 0;      // of coordinate descent from the previous values; 0 solves exactly
  double closure = 0;  // if positive, what the variables of each item add up to; exact only
};

// What the items have in common. Threads share it.
class NormalEquations {
 public:
  NormalEquations(ConstTile gram, Rule rule);

  // The trace of the inverse of G at unit diagonal, which bounds how much rounding error grows.
  // Infinite if G is singular, zero columns of A apart. For an exact rule only.
  double error_growth() const;

 private:
  friend class GramSolver;

  void factorise();
  void invert();

  Index size_;
  Rule rule_;
  std::vector<double> norms_;  // of A's columns; 1 for a zero column
  OwnedTile gram_;             // scaled to unit diagonal; zero for a zero column
  OwnedTile root_;             // G = R'R by pivoted Cholesky; row i is column i of R
  std::vector<Index> pivots_;  // as many as the rank
  OwnedTile inverse_;          // of G on the pivots, and zero elsewhere
};

// One a thread. All tiles are components x items.
class GramSolver {
 public:
  GramSolver(const NormalEquations& equations, Index most_items, Executor& executor);

  // `previous` is optional, and for an exact rule only saves time. `fixed` is optional too: it has
  // NaN where a variable is free, and elsewhere the value to hold.
  void solve(ConstTile cross, ConstTile previous, ConstTile fixed, Tile out);

 private:
  void load_cross(ConstTile cross, ConstTile fixed, Tile scaled) const;
  void solve_exactly(ConstTile cross, ConstTile fixed, bool is_warm);
  void solve_by_active_set(ConstTile cross, ConstTile fixed, Tile x);
  void share_out(double total, ConstTile fixed, Tile x);
  const std::vector<double>& run_active_set();

  const NormalEquations& equations_;
  Executor& executor_;
  const Index size_;
  OwnedTile cross_, guess_, x_;  // in the variables of the scaled G
  Buffer<double> scratch_;
  Buffer<Index> unsolved_;
  std::optional<ActiveSet> active_set_;
};

}  // namespace mzkern::unmixing
