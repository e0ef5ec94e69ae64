#include "unmixing/lane_solvers.hpp"

#include <limits>

#include "unmixing/vectors.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// Independent sums in flight, to hide the latency of a multiply-add.
constexpr int kChains = 4;
// Exchanging all infeasible variables at once can cycle. Nearly every problem that converges has
// done so by this round.
constexpr int kMostRounds = 12;
// A smaller pivot means that the chosen columns are dependent to half the working precision.
constexpr double kLeastPivot = 1e-9;
// A sign that is wrong by less than this share of sum(|x|) is rounding error.
constexpr double kSignTolerance = 4 * std::numeric_limits<double>::epsilon();

void descend(ConstTile gram, ConstTile cross, Tile x, int sweeps) {
  const Index k = gram.rows;
  for (Index first = 0; first < cross.columns; first += kChains * kWidth) {
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      for (Index i = 0; i < k; ++i) {
        Doubles next[kChains];
        MZKERN_UNROLL for (int v = 0; v < kChains; ++v) {
          next[v] = load(&x(i, first + v * kWidth)) + load(&cross(i, first + v * kWidth));
        }
        for (Index j = 0; j < k; ++j) {
          MZKERN_UNROLL for (int v = 0; v < kChains; ++v) {
            next[v] -= gram(i, j) * load(&x(j, first + v * kWidth));
          }
        }
        MZKERN_UNROLL for (int v = 0; v < kChains; ++v) {
          store(&x(i, first + v * kWidth), max(next[v], Doubles{}));
        }
      }
    }
  }
}

// One vector of problems, each with its own set of passive (free to be non-zero) variables.
class LaneSystem {
 public:
  LaneSystem(ConstTile gram, double* scratch)
      : gram_(gram),
        k_(gram.rows),
        cross(reinterpret_cast<Doubles*>(scratch)),
        passive(cross + k_),
        x(passive + k_),
        inverse_pivots_(x + k_),
        multipliers_(inverse_pivots_ + k_),
        triangle_(multipliers_ + k_) {}

  // Solves G x = c on the passive variables. Returns the lanes where that system is singular.
  unsigned solve() {
    const unsigned singular = factorise();
    const Doubles* forward = row(k_);
    for (Index j = 0; j < k_; ++j) x[j] = forward[j];
    for (Index j = k_ - 1; j >= 0; --j) {
      const Doubles value = x[j] = x[j] * inverse_pivots_[j];
      const Doubles* above = row(j);
      for (Index i = j - 1; i >= 0; --i) x[i] -= above[i] * value;
    }
    return singular;
  }

  // Moves each variable that breaks a KKT condition to the other set. Returns the lanes with any.
  unsigned exchange() {
    Doubles size{};
    for (Index i = 0; i < k_; ++i) size += abs(x[i]);
    const Doubles slack = -kSignTolerance * size;

    Mask<double> infeasible{};
    for (Index i = 0; i < k_; ++i) {
      Doubles gradient = -cross[i];
      for (Index j = 0; j < k_; ++j) gradient += gram_(i, j) * x[j];
      const auto is_passive = passive[i] > 0.0;
      const auto wrong = (is_passive ? x[i] : gradient) < slack;
      passive[i] = (is_passive ^ wrong) ? broadcast(1.0) : Doubles{};
      infeasible |= wrong;
    }
    return lane_bits(infeasible);
  }

 private:
  Doubles* row(Index i) const { return triangle_ + i * (i - 1) / 2; }

  // G = L D L', column by column; the triangle holds L D, and c as one more row. A variable that is
  // not passive gets an inverse pivot of zero, which removes it from all that follows.
  unsigned factorise() {
    Mask<double> singular{};
    for (Index j = 0; j < k_; ++j) {
      const auto is_passive = passive[j] > 0.0;
      const Doubles* own = row(j);
      Doubles* forward = row(k_);
      Doubles pivot = broadcast(1.0);
      Doubles remainder = is_passive ? cross[j] : Doubles{};
      for (Index m = 0; m < j; ++m) {
        const Doubles multiplier = multipliers_[m] = own[m] * inverse_pivots_[m];
        pivot -= own[m] * multiplier;
        remainder -= forward[m] * multiplier;
      }
      forward[j] = remainder;
      const auto usable = is_passive & (pivot > kLeastPivot);
      singular |= is_passive & ~usable;
      inverse_pivots_[j] = usable ? 1.0 / pivot : Doubles{};

      for (Index i = j + 1; i < k_; i += kChains) {
        with_constant<kChains>(k_ - i, [&](auto rows) { eliminate<rows()>(i, j); });
      }
    }
    return lane_bits(singular);
  }

  template <int Rows>
  MZKERN_INLINE void eliminate(Index first, Index j) {
    Doubles* rows[Rows];
    Doubles sums[Rows];
    MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
      rows[r] = row(first + r);
      sums[r] = broadcast(gram_(j, first + r));
    }
    for (Index m = 0; m < j; ++m) {
      MZKERN_UNROLL for (int r = 0; r < Rows; ++r) sums[r] -= rows[r][m] * multipliers_[m];
    }
    MZKERN_UNROLL for (int r = 0; r < Rows; ++r) rows[r][j] = sums[r];
  }

  const ConstTile gram_;
  const Index k_;

 public:
  Doubles* const cross;
  Doubles* const passive;  // positive where the variable is passive
  Doubles* const x;

 private:
  Doubles* const inverse_pivots_;
  Doubles* const multipliers_;
  Doubles* const triangle_;
};

// After each round the unfinished problems move to the front, so that no lane idles.
Index pivot(ConstTile gram, Tile cross, Tile guess, Tile x, Index* unsolved, double* scratch) {
  const Index k = gram.rows;
  LaneSystem system(gram, scratch);
  Index pending = cross.columns;
  for (Index problem = 0; problem < pending; ++problem) unsolved[problem] = problem;

  for (int round = 0; round < kMostRounds && pending > 0; ++round) {
    Index kept = 0;
    for (Index first = 0; first < pending; first += kWidth) {
      for (Index i = 0; i < k; ++i) {
        system.cross[i] = load(&cross(i, first));
        system.passive[i] = load(&guess(i, first));
      }
      const unsigned singular = system.solve();
      const unsigned unfinished = singular | system.exchange();
      for (Index i = 0; i < k; ++i) system.x[i] = max(system.x[i], Doubles{});
      if (round == 0) {
        for (Index i = 0; i < k; ++i) store(&x(i, first), system.x[i]);
      }

      for (int lane = 0; lane < std::min(kWidth, pending - first); ++lane) {
        const Index problem = unsolved[first + lane];
        if (unfinished >> lane & 1) {
          for (Index i = 0; i < k; ++i) {
            cross(i, kept) = system.cross[i][lane];
            guess(i, kept) = system.passive[i][lane];
          }
          unsolved[kept++] = problem;
        } else if (round > 0) {
          for (Index i = 0; i < k; ++i) x(i, problem) = system.x[i][lane];
        }
      }
    }
    pending = kept;
  }
  return pending;
}

constexpr LaneSolvers kSolvers{descend, pivot};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const LaneSolvers& lane_solvers_for() {
  return MZKERN_ISA::kSolvers;
}

template const LaneSolvers& lane_solvers_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
