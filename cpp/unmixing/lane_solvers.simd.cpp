#include "unmixing/lane_solvers.hpp"

#include <bit>
#include <iterator>
#include <limits>

#include "unmixing/simd_support.hpp"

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

// As many problems at once as a tile has room for, and registers: each variable waits for the last.
constexpr int kDescentVectors = std::min<int>(kLaneGroup / kWidth, 8);

void descend(ConstTile gram, ConstTile cross, Tile x, int sweeps) {
  const Index k = gram.rows;
  for (Index first = 0; first < cross.columns; first += kDescentVectors * kWidth) {
    for (Index i = 0; i < k; ++i) {
      MZKERN_UNROLL for (int v = 0; v < kDescentVectors; ++v) {
        store(&x(i, first + v * kWidth), max(load(&x(i, first + v * kWidth)), Doubles{}));
      }
    }
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      for (Index i = 0; i < k; ++i) {
        Doubles next[kDescentVectors];
        MZKERN_UNROLL for (int v = 0; v < kDescentVectors; ++v) {
          next[v] = load(&cross(i, first + v * kWidth));
          if (gram(i, i) == 0) next[v] += load(&x(i, first + v * kWidth));
        }
        const auto subtract = [&](Index j) MZKERN_INLINED {
          MZKERN_UNROLL for (int v = 0; v < kDescentVectors; ++v) {
            next[v] -= gram(i, j) * load(&x(j, first + v * kWidth));
          }
        };
        // The variable that has only just been found comes last, so that the sums can overlap.
        for (Index j = i + 1; j < k; ++j) subtract(j);
        for (Index j = 0; j < i; ++j) subtract(j);
        MZKERN_UNROLL for (int v = 0; v < kDescentVectors; ++v) {
          store(&x(i, first + v * kWidth), max(next[v], Doubles{}));
        }
      }
    }
  }
}

// One vector of problems, each with its own set of passive (free to be non-zero) variables.
//
// In a small system, counting loops costs more than the arithmetic. So a Size above 0 is a size
// known at compile time, up to which the system is padded, and all loops over it are unrolled.
template <int Size>
class LaneSystem {
 public:
  LaneSystem(ConstTile gram, double* scratch)
      : size_(gram.rows), vectors_(reinterpret_cast<Doubles*>(scratch)), gram_(gram) {
    for (Index i = 0; i < Size; ++i) {
      cross(i) = passive(i) = Doubles{};
      for (Index j = 0; j < Size; ++j)
        padded_[i * Size + j] = std::max(i, j) < size_ ? gram_(i, j) : 0.0;
    }
  }

  Doubles& cross(Index i) const { return vectors_[i]; }
  Doubles& passive(Index i) const { return vectors_[k() + i]; }  // positive where it is
  Doubles& x(Index i) const { return vectors_[2 * k() + i]; }

  // Solves G x = c on the passive variables, and moves each variable that then breaks a KKT
  // condition to the other set. Returns the lanes that are singular or had such a variable.
  unsigned step() {
    const Mask<double> singular = factorise();
    substitute_back();
    return lane_bits(singular | exchange());
  }

 private:
  Index k() const { return Size > 0 ? Size : size_; }
  double gram(Index i, Index j) const { return Size > 0 ? padded_[i * Size + j] : gram_(i, j); }
  Doubles& inverse_pivot(Index i) const { return vectors_[3 * k() + i]; }
  Doubles& multiplier(Index i) const { return vectors_[4 * k() + i]; }
  Doubles* triangle_row(Index i) const { return vectors_ + 5 * k() + i * (i - 1) / 2; }

  template <class Body>
  MZKERN_INLINE static void loop(Index first, Index end, Index stride, Body&& body) {
    if constexpr (Size > 0) {
      MZKERN_UNROLL for (Index i = first; i < end; i += stride) body(i);
    } else {
      for (Index i = first; i < end; i += stride) body(i);
    }
  }

  // Calls body(first, count as a constant) for groups of up to kChains rows from `first` on.
  template <class Body>
  MZKERN_INLINE void loop_in_groups(Index first, Body&& body) const {
    loop(first, k(), kChains, [&](Index i) MZKERN_INLINED {
      with_constant<kChains>(k() - i, [&](auto rows) MZKERN_INLINED { body(i, rows); });
    });
  }

  // G = L D L', column by column; the triangle holds L D, and c as one more row. A variable that is
  // not passive gets an inverse pivot of zero, which removes it from all that follows.
  MZKERN_INLINE Mask<double> factorise() {
    Mask<double> singular{};
    loop(0, k(), 1, [&](Index j) MZKERN_INLINED {
      const auto is_passive = passive(j) > 0.0;
      Doubles pivot = broadcast(1.0), remainder = is_passive ? cross(j) : Doubles{};
      loop(0, j, 1, [&](Index m) MZKERN_INLINED {
        multiplier(m) = triangle_row(j)[m] * inverse_pivot(m);
        pivot -= triangle_row(j)[m] * multiplier(m);
        remainder -= triangle_row(k())[m] * multiplier(m);
      });
      triangle_row(k())[j] = remainder;
      const auto usable = is_passive & (pivot > kLeastPivot);
      singular |= is_passive & ~usable;
      inverse_pivot(j) = usable ? 1.0 / pivot : Doubles{};
      loop_in_groups(j + 1, [&](Index i, auto rows) MZKERN_INLINED { eliminate<rows()>(i, j); });
    });
    return singular;
  }

  template <int Rows>
  MZKERN_INLINE void eliminate(Index first, Index j) {
    Doubles sums[Rows];
    MZKERN_UNROLL for (int r = 0; r < Rows; ++r) sums[r] = broadcast(gram(j, first + r));
    loop(0, j, 1, [&](Index m) MZKERN_INLINED {
      MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
        sums[r] -= triangle_row(first + r)[m] * multiplier(m);
      }
    });
    MZKERN_UNROLL for (int r = 0; r < Rows; ++r) triangle_row(first + r)[j] = sums[r];
  }

  MZKERN_INLINE void substitute_back() {
    Doubles* remainders = triangle_row(k());
    loop(0, k(), 1, [&](Index done) MZKERN_INLINED {
      const Index j = k() - 1 - done;
      const Doubles value = x(j) = remainders[j] * inverse_pivot(j);
      loop(0, j, 1, [&](Index i) MZKERN_INLINED { remainders[i] -= triangle_row(j)[i] * value; });
    });
  }

  MZKERN_INLINE Mask<double> exchange() {
    Doubles slack{};
    loop(0, k(), 1, [&](Index i) MZKERN_INLINED { slack -= kSignTolerance * abs(x(i)); });

    Mask<double> infeasible{};
    loop_in_groups(0, [&]<int Rows>(Index first, Constant<Rows>) MZKERN_INLINED {
      Doubles gradient[Rows];
      MZKERN_UNROLL for (int r = 0; r < Rows; ++r) gradient[r] = -cross(first + r);
      loop(0, k(), 1, [&](Index j) MZKERN_INLINED {
        MZKERN_UNROLL for (int r = 0; r < Rows; ++r) gradient[r] += gram(j, first + r) * x(j);
      });
      MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
        const auto is_passive = passive(first + r) > 0.0;
        const auto wrong = (is_passive ? x(first + r) : gradient[r]) < slack;
        passive(first + r) = (is_passive ^ wrong) ? broadcast(1.0) : Doubles{};
        infeasible |= wrong;
      }
    });
    return infeasible;
  }

  const Index size_;
  Doubles* const vectors_;
  const ConstTile gram_;
  double padded_[std::max(Size * Size, 1)];
};

// After each round the unfinished problems move to the front, so that no lane idles.
template <int Size>
Index pivot_with(ConstTile gram, Tile cross, Tile guess, Tile x, Index* unsolved, double* scratch) {
  const Index k = gram.rows;
  LaneSystem<Size> system(gram, scratch);
  Index pending = cross.columns;
  for (Index problem = 0; problem < pending; ++problem) unsolved[problem] = problem;

  for (int round = 0; round < kMostRounds && pending > 0; ++round) {
    Index kept = 0;
    for (Index first = 0; first < pending; first += kWidth) {
      for (Index i = 0; i < k; ++i) {
        system.cross(i) = load(&cross(i, first));
        system.passive(i) = load(&guess(i, first));
      }
      const unsigned in_use = (1u << std::min(kWidth, pending - first)) - 1;
      const unsigned unfinished = system.step() & in_use;

      for (Index i = 0; i < k; ++i) {
        const Doubles values = max(system.x(i), Doubles{});
        if (round == 0) store(&x(i, first), values);  // every problem is still in its place
        for (unsigned lanes = round == 0 ? 0 : in_use; lanes != 0; lanes &= lanes - 1) {
          x(i, unsolved[first + std::countr_zero(lanes)]) = values[std::countr_zero(lanes)];
        }
      }
      for (unsigned lanes = unfinished; lanes != 0; lanes &= lanes - 1) {
        const int lane = std::countr_zero(lanes);
        for (Index i = 0; i < k; ++i) {
          cross(i, kept) = system.cross(i)[lane];
          guess(i, kept) = system.passive(i)[lane];
        }
        unsolved[kept++] = unsolved[first + lane];
      }
    }
    pending = kept;
  }
  return pending;
}

Index pivot(ConstTile gram, Tile cross, Tile guess, Tile x, Index* unsolved, double* scratch) {
  constexpr decltype(&pivot) kBySize[] = {pivot_with<4>, pivot_with<8>, pivot_with<12>};
  const Index place = (gram.rows - 1) / kPivotPadding;
  const auto solver = place < std::ssize(kBySize) ? kBySize[place] : pivot_with<0>;
  return solver(gram, cross, guess, x, unsolved, scratch);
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
