// Each right-hand side takes the first route that proves exact for it:
//   1. A is well conditioned, and small or x dense: block pivoting, a problem to a vector lane.
//   2. The active-set method on A's Gram matrix.
//   3. A is tall: its QR factorisation once, then the active-set method on R and Q'b.
//   4. Otherwise, and for a b near overflow or underflow: the active-set method on A and b.
// Where many solutions fit equally, route 1 is not taken, and the others find Lawson and Hanson's.
#include "unmixing/nnls.hpp"

#include <cmath>
#include <stdexcept>

#include "unmixing/dense_loops.hpp"
#include "unmixing/design.hpp"
#include "unmixing/gram_active_set.hpp"
#include "unmixing/schedule.hpp"

namespace mzkern::unmixing {
namespace {

// A squared residual found as a difference is trusted down to this share of the terms' size.
constexpr double kLeastResidualShare = 1e-4;

// One a thread. It works with the unit columns, and scales x back as its last step.
class PanelSolver {
 public:
  PanelSolver(const Design& design, const Data& targets, Index most_items, Executor& executor)
      : design_(design),
        executor_(executor),
        products_(targets, executor),
        projections_(design.variables, most_items),
        fitted_(design.equations ? design.variables : 0, most_items),
        moments_(2, most_items),
        x_moments_(2, most_items),
        target_(design.length) {
    if (design.equations) gram_solver_.emplace(*design.equations, most_items, executor);
  }

  void solve(Range panel, Tile x, double* residual_norms) {
    const Range local{0, panel.count};
    if (design_.basis) {
      products_.project(panel, *design_.basis, projections_.with_columns(local), moments_);
    }
    if (gram_solver_) solve_normal_equations(local, x, residual_norms);

    exponents_.assign(panel.count, 0);
    for (Index i = 0; i < panel.count; ++i) {
      const Tile own = x.with_columns({i, 1});
      if (!design_.basis || !is_moderate(moments_(1, i))) {
        residual_norms[i] = solve_orthogonally(panel.first + i, own, exponents_[i]);
        continue;
      }
      if (!gram_solver_) residual_norms[i] = solve_alone(panel.first + i, i, own, exponents_[i]);
      if (std::isnan(residual_norms[i])) {
        products_.reader().read_item(panel.first + i, target_.data());
        residual_norms[i] = subtract_fit(own);
      }
    }
    scale_back(x);
  }

 private:
  // The root of |b|^2 - explained, or NaN if the difference has lost too many digits.
  static double residual_by_difference(double squares, double explained, double x_squares) {
    const double left = squares - explained;
    return left >= kLeastResidualShare * (squares + x_squares) ? std::sqrt(left) : std::nan("");
  }

  void solve_normal_equations(Range local, Tile x, double* residual_norms) {
    const Tile cross = projections_.with_columns(local), fitted = fitted_.with_columns(local);
    for (Index i = 0; i < local.count; ++i) {
      if (!is_moderate(moments_(1, i))) fill(cross.with_columns({i, 1}), 0.0);
    }
    gram_solver_->solve(cross, {}, {}, x);

    fill(fitted, 0.0);
    dense_loops().add_combinations(design_.gram.view(), x, fitted);
    const Tile x_moments = x_moments_.with_columns(local);
    fill(x_moments, 0.0);
    dense_loops().add_column_moments(x, x_moments);
    double* explained = residual_norms;
    std::fill_n(explained, local.count, 0.0);
    for (Index j = 0; j < x.rows; ++j) {
      for (Index i = 0; i < local.count; ++i) {
        explained[i] += x(j, i) * (2 * cross(j, i) - fitted(j, i));
      }
    }
    for (Index i = 0; i < local.count; ++i) {
      residual_norms[i] = residual_by_difference(moments_(1, i), explained[i], x_moments(1, i));
    }
  }

  // `place` is that of the item in the panel. Returns the residual norm, or NaN to have it found.
  double solve_alone(Index item, Index place, Tile x, int& exponent) {
    const auto read = [&](double* target) { products_.reader().read_item(item, target); };
    const double squares = moments_(1, place);
    if (!on_gram_) {
      on_gram_.emplace(design_.unit_columns, design_.gram, design_.relative_norms, executor_);
    }
    if (on_gram_->solve(projections_.with_columns({place, 1}), std::sqrt(squares), read, x)) {
      return residual_by_difference(squares, on_gram_->explained(), on_gram_->squares());
    }
    return solve_orthogonally(item, x, exponent);
  }

  void solve_reduced(const ThinQr& qr, Tile x) {
    if (!reduced_) reduced_.emplace(qr.r.columns, qr.r.rows, executor_, design_.relative_norms);
    for (Index j = 0; j < qr.q.rows; ++j) {
      reduced_->target()[j] = vector_loops().dot(qr.q.row(j), target_.data(), design_.length);
    }
    run(*reduced_, qr.r, x);
  }

  void solve_directly(Tile x) {
    if (!direct_) {
      direct_.emplace(design_.length, design_.variables, executor_, design_.relative_norms);
    }
    std::copy(target_.begin(), target_.end(), direct_->target());
    run(*direct_, design_.unit_columns, x);
  }

  // The solution is x times 2 ^ exponent.
  double solve_orthogonally(Index item, Tile x, int& exponent) {
    products_.reader().read_item(item, target_.data());
    const Scale scale = normalise(target_.data(), design_.length, "B");
    if (std::all_of(target_.begin(), target_.end(), [](double value) { return value == 0; })) {
      fill(x, 0.0);
      return 0;
    }
    const ThinQr* qr = design_.qr(executor_);
    qr ? solve_reduced(*qr, x) : solve_directly(x);

    const double residual_norm = subtract_fit(x);
    for (Index j = 0; j < x.rows; ++j) x(j, 0) *= scale.value;
    exponent = scale.exponent;
    return std::ldexp(residual_norm * scale.value, scale.exponent);
  }

  void run(ActiveSet& active_set, ConstTile columns, Tile x) {
    executor_.checkpoint();
    copy(columns, active_set.columns());
    if (!active_set.solve(design_.step_limit)) {
      throw std::runtime_error("nnls reached the maximum number of iterations (maxiter)");
    }
    for (Index j = 0; j < x.rows; ++j) x(j, 0) = active_set.solution()[j];
  }

  // Turns the target into the residual, and returns its norm.
  double subtract_fit(ConstTile x) {
    const VectorLoops& loops = vector_loops();
    for (Index j = 0; j < x.rows; ++j) {
      if (x(j, 0) == 0) continue;
      loops.add_scaled(-x(j, 0), design_.unit_columns.row(j), target_.data(), design_.length);
    }
    return std::sqrt(loops.dot(target_.data(), target_.data(), design_.length));
  }

  void scale_back(Tile x) const {
    const bool any_exponent = std::ranges::any_of(exponents_, [](int each) { return each != 0; });
    for (Index j = 0; j < x.rows; ++j) {
      const Scale scale = design_.scales[j];
      vector_loops().scale(1 / scale.value, x.row(j), x.row(j), x.columns);
      for (Index i = 0; (any_exponent || scale.exponent != 0) && i < x.columns; ++i) {
        x(j, i) = std::ldexp(x(j, i), exponents_[i] - scale.exponent);
      }
    }
  }

  const Design& design_;
  Executor& executor_;
  PanelProducts products_;
  OwnedTile projections_, fitted_, moments_, x_moments_;
  std::vector<double> target_;
  std::vector<int> exponents_;
  std::optional<GramSolver> gram_solver_;
  std::optional<GramActiveSet> on_gram_;
  std::optional<ActiveSet> reduced_, direct_;
};

// Solves the first few problems to see how many of their variables are positive.
double positive_share(const Design& design, const Data& targets, Executor& executor) {
  const Range first = Range{0, targets.items}.piece(0, 2);
  const OwnedTile x(design.variables, first.count);
  std::vector<double> residual_norms(first.count);
  PanelSolver(design, targets, first.count, executor).solve(first, x, residual_norms.data());
  Index positive = 0;
  for (Index j = 0; j < x.rows; ++j) {
    positive += std::count_if(x.row(j), x.row(j) + x.columns, [](double each) { return each > 0; });
  }
  return double(positive) / (x.rows * x.columns);
}

}  // namespace

void nnls(const Data& columns, const Data& targets, std::optional<Index> step_limit, Tile x,
          double* residual_norms, Executor& executor) {
  // One by one, a few problems are already worth a thread.
  constexpr Index kSlowPanelItems = 32, kSlowVariables = 16;
  Design design(columns, targets, step_limit, executor);
  if (design.suits_pivoting(0) || (design.suits_pivoting(1) && design.suits_pivoting(positive_share(
                                                                   design, targets, executor)))) {
    design.try_pivoting();
  }
  const bool is_quick = design.equations || (design.basis && design.variables < kSlowVariables);
  const Schedule schedule =
      is_quick ? Schedule(targets, design.variables, Schedule::Reads::once, executor)
               : Schedule(targets.items, kSlowPanelItems, kSlowPanelItems, executor);
  PerWorker<PanelSolver> solvers(schedule.workers());
  schedule.run({}, [&](Range panel, int worker, const Schedule::Sums&) {
    solvers.get(worker, design, targets, schedule.panel_items(), executor)
        .solve(panel, x.with_columns(panel), residual_norms + panel.first);
  });
}

}  // namespace mzkern::unmixing
