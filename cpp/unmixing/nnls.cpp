// Each right-hand side takes the fastest route that is exact for it:
//   1. A is well conditioned: the normal equations, a problem to a vector lane.
//   2. A is tall: its QR factorisation once, then the active-set method on R and Q'b.
//   3. Otherwise, and for a b near overflow or underflow: the active-set method on A and b.
#include "unmixing/nnls.hpp"

#include <cmath>
#include <span>
#include <stdexcept>
#include <string>

#include "unmixing/dense_loops.hpp"
#include "unmixing/gram_solver.hpp"
#include "unmixing/householder.hpp"
#include "unmixing/panels.hpp"
#include "unmixing/schedule.hpp"

namespace mzkern::unmixing {
namespace {

// The normal equations lose about this factor of precision, which leaves eleven digits.
constexpr double kMostErrorGrowth = 1e5;
// Beyond this the factors of a vector of problems leave the cache, and pivoting gains nothing.
constexpr Index kMostPivotingVariables = 256;
// A squared residual found as a difference is trusted down to this share of the terms' size.
constexpr double kLeastResidualShare = 1e-4;
// Squared norms in this range leave room to square anything derived from them.
constexpr double kLeastSquares = 1e-200, kMostSquares = 1e200;
// The far tails of a peak count for nothing in a unit column, but their products are subnormal,
// and those take a processor a hundred times as long.
constexpr double kNegligible = 1e-100;
// With fewer right-hand sides, forming Q costs more than it saves.
constexpr Index kLeastTargetsForQr = 4;

bool is_moderate(double squares) { return squares > kLeastSquares && squares < kMostSquares; }

// A positive number that may be beyond the range of a double.
struct Scale {
  double value = 1;
  int exponent = 0;
};

// Divides a vector by its norm, unless that is zero, and returns the divisor.
Scale normalise(double* vector, Index length, const char* name) {
  const auto dot = vector_loops().dot;
  Scale scale;
  double squares = dot(vector, vector, length);
  if (!is_moderate(squares)) {
    double largest = 0;
    for (Index i = 0; i < length; ++i) {
      if (!std::isfinite(vector[i])) {
        throw std::invalid_argument(std::string(name) + " must not hold NaN or infinity");
      }
      largest = std::max(largest, std::abs(vector[i]));
    }
    if (largest == 0) return scale;
    std::frexp(largest, &scale.exponent);
    for (Index i = 0; i < length; ++i) vector[i] = std::ldexp(vector[i], -scale.exponent);
    squares = dot(vector, vector, length);
  }
  scale.value = std::sqrt(squares);
  vector_loops().scale(1 / scale.value, vector, vector, length);
  return scale;
}

// A with unit columns, and what the route for it needs. Threads share it.
struct Design {
  Design(const Data& columns, const Data& targets, std::optional<Index> limit, Executor& executor)
      : variables(columns.items),
        length(columns.depth),
        step_limit(limit.value_or(default_step_limit(variables))),
        unit_columns(variables, length) {
    DataReader reader(columns, executor);
    for (Index j = 0; j < variables; ++j) {
      reader.read_item(j, unit_columns.row(j));
      scales.push_back(normalise(unit_columns.row(j), length, "A"));
      for (double& value : std::span(unit_columns.row(j), length)) {
        value = std::abs(value) < kNegligible ? 0.0 : value;
      }
    }
    // A limit below SciPy's default is meant to bind, so steps must be counted as SciPy does.
    if (step_limit >= 3 * variables && suits_pivoting(targets.items))
      try_normal_equations(executor);
    if (equations) {
      basis.emplace(targets, unit_columns);
    } else if (length > variables && targets.items >= kLeastTargetsForQr) {
      basis.emplace(targets, qr.emplace(unit_columns, executor).q);
    }
  }

  // One problem fills one lane only, which still pays if A is small or tall.
  bool suits_pivoting(Index targets) const {
    if (variables > length || variables > kMostPivotingVariables) return false;
    return variables <= 16 || targets * length >= 4 * variables;
  }

  void try_normal_equations(Executor& executor) {
    gram = OwnedTile(variables, variables);
    for (Index first = 0; first < length; first += DataReader::kTileWidth) {
      executor.checkpoint();
      const Tile part =
          unit_columns.with_columns(Range{0, length}.piece(first, DataReader::kTileWidth));
      dense_loops().add_dots(part, part, gram);
    }
    if (!(equations.emplace(gram, Rule{}).error_growth() <= kMostErrorGrowth)) equations.reset();
  }

  const Index variables, length, step_limit;
  OwnedTile unit_columns, gram;
  std::vector<Scale> scales;
  std::optional<NormalEquations> equations;  // route 1
  std::optional<ThinQr> qr;                  // route 2
  std::optional<DepthFactor> basis;          // what b is projected on in either
};

// One a thread. It works with the unit columns, and scales x back as its last step.
class PanelSolver {
 public:
  PanelSolver(const Design& design, const Data& targets, Index most_items, Executor& executor)
      : design_(design),
        executor_(executor),
        products_(targets, executor),
        projections_(design.variables, most_items),
        fitted_(design.variables, most_items),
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
        residual_norms[i] = solve_directly(panel.first + i, own, exponents_[i]);
        continue;
      }
      if (design_.qr) residual_norms[i] = solve_reduced(i, own);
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

  double solve_reduced(Index i, Tile x) {
    const Tile r = design_.qr->r;
    if (!reduced_) reduced_.emplace(r.columns, r.rows, executor_);
    for (Index j = 0; j < r.rows; ++j) reduced_->target()[j] = projections_(j, i);
    run(*reduced_, r, x);

    double explained = 0, x_squares = 0;
    for (Index row = 0; row < r.rows; ++row) {
      double fitted = 0;
      for (Index j = row; j < r.rows; ++j) fitted += r(j, row) * x(j, 0);
      explained += fitted * (2 * projections_(row, i) - fitted);
      x_squares += x(row, 0) * x(row, 0);
    }
    return residual_by_difference(moments_(1, i), explained, x_squares);
  }

  // The solution is x times 2 ^ exponent.
  double solve_directly(Index item, Tile x, int& exponent) {
    products_.reader().read_item(item, target_.data());
    const Scale scale = normalise(target_.data(), design_.length, "B");
    if (std::all_of(target_.begin(), target_.end(), [](double value) { return value == 0; })) {
      fill(x, 0.0);
      return 0;
    }
    if (!direct_) direct_.emplace(design_.length, design_.variables, executor_);
    std::copy(target_.begin(), target_.end(), direct_->target());
    run(*direct_, design_.unit_columns, x);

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
  std::optional<ActiveSet> reduced_, direct_;
};

}  // namespace

void nnls(const Data& columns, const Data& targets, std::optional<Index> step_limit, Tile x,
          double* residual_norms, Executor& executor) {
  constexpr Index kSlowPanelItems = 16;  // on route 3 a few problems are already worth a thread
  const Design design(columns, targets, step_limit, executor);
  const Schedule schedule =
      design.basis ? Schedule(targets, design.variables, Schedule::Reads::once, executor)
                   : Schedule(targets.items, kSlowPanelItems, kSlowPanelItems, executor);
  PerWorker<PanelSolver> solvers(schedule.workers());
  schedule.run({}, [&](Range panel, int worker, const Schedule::Sums&) {
    solvers.get(worker, design, targets, schedule.panel_items(), executor)
        .solve(panel, x.with_columns(panel), residual_norms + panel.first);
  });
}

}  // namespace mzkern::unmixing
