#include "unmixing/gram_solver.hpp"

#include <cmath>
#include <limits>
#include <stdexcept>

#include "unmixing/dense_loops.hpp"
#include "unmixing/lane_solvers.hpp"
#include "unmixing/vector_loops.hpp"

namespace mzkern::unmixing {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
// In the scaled right-hand side, this marks a variable that must stay zero.
constexpr double kHeld = -kInfinity;
// What is left of a unit diagonal below this is rounding error, and the rank ends there.
constexpr double kRankTolerance = 64 * std::numeric_limits<double>::epsilon();
// A cosine below this is zero. Kept, it would lead to subnormal numbers, which are slow.
constexpr double kOrthogonal = 1e-40;

// A sweep of descent costs k^2 and a round of pivoting k^3 / 6, so the larger the system, the more
// sweeps are worth spending on a good first guess.
int guessing_sweeps(Index size) { return static_cast<int>(std::min<Index>(1 + size / 3, 24)); }

bool is_free(ConstTile fixed, Index variable) { return !fixed || std::isnan(fixed(variable, 0)); }

}  // namespace

NormalEquations::NormalEquations(ConstTile gram, Rule rule)
    : size_(gram.rows), rule_(rule), norms_(size_), gram_(size_, size_) {
  for (Index i = 0; i < size_; ++i) norms_[i] = gram(i, i) > 0 ? std::sqrt(gram(i, i)) : 1.0;
  for (Index i = 0; i < size_; ++i) {
    if (!(gram(i, i) > 0)) continue;
    for (Index j = 0; j < i; ++j) {
      const double cosine = gram(j, j) > 0 ? gram(i, j) / norms_[i] / norms_[j] : 0.0;
      if (std::abs(cosine) > kOrthogonal) gram_(i, j) = gram_(j, i) = cosine;
    }
    gram_(i, i) = 1;
  }
  if (rule.sweeps > 0) return;
  factorise();
  invert();
}

void NormalEquations::factorise() {
  const auto dot = vector_loops().dot;
  root_ = OwnedTile(size_, size_);
  std::vector<double> remaining(size_);
  for (Index i = 0; i < size_; ++i) remaining[i] = gram_(i, i);

  for (Index step = 0; step < size_; ++step) {
    const Index pivot = std::max_element(remaining.begin(), remaining.end()) - remaining.begin();
    if (!(remaining[pivot] > kRankTolerance)) break;
    pivots_.push_back(pivot);
    const double diagonal = root_(pivot, step) = std::sqrt(remaining[pivot]);
    remaining[pivot] = -kInfinity;
    for (Index i = 0; i < size_; ++i) {
      if (remaining[i] == -kInfinity) continue;
      root_(i, step) = (gram_(i, pivot) - dot(root_.row(i), root_.row(pivot), step)) / diagonal;
      remaining[i] -= root_(i, step) * root_(i, step);
    }
  }
}

void NormalEquations::invert() {
  const auto dot = vector_loops().dot;
  const Index rank = std::ssize(pivots_);
  const OwnedTile root_inverse(rank, rank);  // row j is column j of the inverse of R'
  for (Index j = 0; j < rank; ++j) {
    double* column = root_inverse.row(j);
    for (Index i = j; i < rank; ++i) {
      const double* row = root_.row(pivots_[i]);
      column[i] = ((i == j) - dot(row + j, column + j, i - j)) / row[i];
    }
  }
  inverse_ = OwnedTile(size_, size_);
  for (Index i = 0; i < rank; ++i) {
    for (Index j = 0; j <= i; ++j) {
      inverse_(pivots_[i], pivots_[j]) = inverse_(pivots_[j], pivots_[i]) =
          dot(&root_inverse(i, i), &root_inverse(j, i), rank - i);
    }
  }
}

double NormalEquations::error_growth() const {
  double trace = 0;
  for (Index i = 0; i < size_; ++i) {
    if (gram_(i, i) > 0 && inverse_(i, i) == 0) return kInfinity;
    trace += inverse_(i, i);
  }
  return trace;
}

GramSolver::GramSolver(const NormalEquations& equations, Index most_items, Executor& executor)
    : equations_(equations),
      executor_(executor),
      size_(equations.size_),
      cross_(size_, round_up(most_items, kLaneGroup)),
      guess_(size_, cross_.columns),
      x_(size_, cross_.columns),
      scratch_(equations.rule_.sweeps == 0 ? pivot_scratch_size(size_) : 0),
      unsolved_(most_items) {}

void GramSolver::solve(ConstTile cross, ConstTile previous, ConstTile fixed, Tile out) {
  const Range items{0, cross.columns};
  const int sweeps = equations_.rule_.sweeps;
  const auto scale = vector_loops().scale;
  const Tile start = (sweeps > 0 ? x_ : guess_).with_columns(items);
  load_cross(cross, fixed, cross_.with_columns(items));
  if (!previous) fill(start, 0.0);
  for (Index i = 0; previous && i < size_; ++i) {
    scale(equations_.norms_[i], previous.row(i), start.row(i), items.count);
  }

  if (sweeps > 0) {
    lane_solvers().descend(equations_.gram_, cross_.with_columns(items), start, sweeps);
  } else {
    solve_exactly(cross, fixed, static_cast<bool>(previous));
  }

  for (Index i = 0; i < size_; ++i) {
    scale(1 / equations_.norms_[i], x_.row(i), out.row(i), items.count);
    for (Index item = 0; fixed && item < items.count; ++item) {
      if (!std::isnan(fixed(i, item))) out(i, item) = fixed(i, item);
    }
  }
}

// Scales c, and moves what the fixed variables explain to the right-hand side.
void GramSolver::load_cross(ConstTile cross, ConstTile fixed, Tile scaled) const {
  const Tile gram = equations_.gram_;
  for (Index i = 0; i < size_; ++i) {
    // Descent leaves the variable of a zero column as it was, so that its component can revive.
    if (gram(i, i) == 0) {
      std::fill_n(scaled.row(i), cross.columns, equations_.rule_.sweeps > 0 ? 0.0 : kHeld);
      continue;
    }
    vector_loops().scale(1 / equations_.norms_[i], cross.row(i), scaled.row(i), cross.columns);
  }
  for (Index j = 0; fixed && j < size_; ++j) {
    for (Index item = 0; item < cross.columns; ++item) {
      if (std::isnan(fixed(j, item))) continue;
      const double value = fixed(j, item) * equations_.norms_[j];
      for (Index i = 0; value != 0 && i < size_; ++i) scaled(i, item) -= gram(j, i) * value;
      scaled(j, item) = kHeld;
    }
  }
}

void GramSolver::solve_exactly(ConstTile cross, ConstTile fixed, bool is_warm) {
  const auto solve_alone = [&](Index item) {
    solve_by_active_set(cross.with_columns({item, 1}), fixed.with_columns({item, 1}),
                        x_.with_columns({item, 1}));
  };
  if (equations_.rule_.closure > 0) {
    for (Index item = 0; item < cross.columns; ++item) solve_alone(item);
    return;
  }
  const LaneSolvers& lanes = lane_solvers();
  const Tile gram = equations_.gram_, scaled = cross_.with_columns({0, cross.columns});
  // The solution without bounds is a far better first guess than zero, if nothing is held.
  if (!is_warm && !fixed && std::ssize(equations_.pivots_) == size_) {
    dense_loops().add_combinations(equations_.inverse_.view(), scaled, guess_);
  }
  lanes.descend(gram, scaled, guess_, is_warm ? 1 : guessing_sweeps(size_));
  const Index left = lanes.pivot(gram, scaled, guess_, x_, unsolved_.data(), scratch_.data());
  for (Index place = 0; place < left; ++place) solve_alone(unsolved_[place]);
}

// With G = R'R and R'z = c, the problem is to minimise |R x - z|. The tiles have one column.
void GramSolver::solve_by_active_set(ConstTile cross, ConstTile fixed, Tile x) {
  const VectorLoops& loops = vector_loops();
  const std::vector<double>& norms = equations_.norms_;
  const Index rank = std::ssize(equations_.pivots_);
  if (!active_set_) active_set_.emplace(rank + 1, size_, executor_);  // closure needs a row more
  const Tile columns = active_set_->columns();
  fill(columns, 0.0);

  double* z = active_set_->target();
  for (Index step = 0; step < rank; ++step) {
    const Index i = equations_.pivots_[step];
    const double* root = equations_.root_.row(i);
    z[step] = (cross(i, 0) / norms[i] - loops.dot(root, z, step)) / root[step];
  }
  z[rank] = 0;

  double left_of_total = equations_.rule_.closure;
  for (Index i = 0; i < size_; ++i) {
    x(i, 0) = 0;
    if (is_free(fixed, i)) {
      std::copy_n(equations_.root_.row(i), rank, columns.row(i));
    } else {
      loops.add_scaled(-fixed(i, 0) * norms[i], equations_.root_.row(i), z, rank);
      left_of_total -= fixed(i, 0);
    }
  }

  if (equations_.rule_.closure == 0) {
    const std::vector<double>& solution = run_active_set();
    for (Index i = 0; i < size_; ++i) x(i, 0) = solution[i];
  } else if (left_of_total > 0) {
    share_out(left_of_total, fixed, x);
  }
}

// For shares u that add up to 1, R x - z is M u with columns M_i = total * R_i - z. The point of
// the simplex that minimises |M u| is a multiple of the NNLS solution of [M; g...g] u = [0; 1], for
// any g > 0 (Lawson and Hanson 1974, chapter 23). So closure is exact, and needs no large weight.
void GramSolver::share_out(double total, ConstTile fixed, Tile x) {
  const auto dot = vector_loops().dot;
  const Tile columns = active_set_->columns();
  const Index rank = columns.columns - 1;
  double* z = active_set_->target();

  double g = kInfinity;  // the shortest column is about as long as the answer, which balances rows
  for (Index i = 0; i < size_; ++i) {
    if (!is_free(fixed, i)) continue;
    double* column = columns.row(i);
    const double scale = total * equations_.norms_[i];
    for (Index j = 0; j < rank; ++j) column[j] = scale * column[j] - z[j];
    const double length = std::sqrt(dot(column, column, rank));
    if (length > 0) g = std::min(g, length);
  }
  if (g == kInfinity) g = 1;

  for (Index i = 0; i < size_; ++i) {
    if (!is_free(fixed, i)) continue;
    double* column = columns.row(i);
    column[rank] = g;
    const double scale = x(i, 0) = 1 / std::sqrt(dot(column, column, rank + 1));
    for (Index j = 0; j <= rank; ++j) column[j] *= scale;
  }
  std::fill_n(z, rank, 0.0);
  z[rank] = 1;

  const std::vector<double>& solution = run_active_set();
  double sum = 0;
  for (Index i = 0; i < size_; ++i) sum += x(i, 0) *= solution[i];
  for (Index i = 0; sum > 0 && i < size_; ++i) x(i, 0) *= total / sum * equations_.norms_[i];
}

const std::vector<double>& GramSolver::run_active_set() {
  if (!active_set_->solve(default_step_limit(size_))) {
    throw std::runtime_error("non-negative least squares did not converge");
  }
  return active_set_->solution();
}

}  // namespace mzkern::unmixing
