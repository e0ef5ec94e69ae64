#include "unmixing/pricing_loops.hpp"

#include <bit>

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// Enough sums in flight to hide the latency of a multiply-add. A piece is kPricingPadding values.
constexpr int kPieceVectors = kPricingPadding / kWidth;
constexpr int kMostPieces = 8 / kPieceVectors;

// Calls call(offset, vectors as a constant) for blocks that cover a row.
template <class Call>
MZKERN_INLINE void for_each_block(Index length, Call&& call) {
  for (Index offset = 0; offset < length; offset += kMostPieces * kPricingPadding) {
    with_constant<kMostPieces>(
        (length - offset) / kPricingPadding,
        [&](auto pieces) MZKERN_INLINED { call(offset, Constant<pieces() * kPieceVectors>{}); });
  }
}

void subtract_rows(const double* start, const double* const* rows, const double* weights,
                   Index count, Index length, double* out) {
  for_each_block(length, [=]<int Vectors>(Index offset, Constant<Vectors>) MZKERN_INLINED {
    Doubles sums[Vectors];
    MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
      sums[v] = start ? load(start + offset + v * kWidth) : Doubles{};
    }
    for (Index i = 0; i < count; ++i) {
      const double* row = rows[i] + offset;
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) sums[v] -=
          weights[i] * load(row + v * kWidth);
    }
    MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) store(out + offset + v * kWidth, sums[v]);
  });
}

void add_outer_product(double scale, const double* vector, Tile matrix) {
  for_each_block(matrix.columns, [=]<int Vectors>(Index offset, Constant<Vectors>) MZKERN_INLINED {
    Doubles scaled[Vectors];
    MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
      scaled[v] = scale * load(vector + offset + v * kWidth);
    }
    for (Index i = 0; i < matrix.rows; ++i) {
      double* row = &matrix(i, offset);
      const double factor = vector[i];
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        store(row + v * kWidth, load(row + v * kWidth) + factor * scaled[v]);
      }
    }
  });
}

Index find_steepest(const double* descents, const double* priorities, Index length, double least,
                    double tie, Index* found) {
  const auto merit = [=](Index place, double extra) {
    const Doubles descent = load(descents + place);
    return descent > least ? (descent + extra) * load(priorities + place) : Doubles{};
  };
  Doubles highest{};
  for (Index place = 0; place < length; place += kWidth) highest = max(merit(place, 0), highest);
  double best = 0;
  for (int lane = 0; lane < kWidth; ++lane) best = std::max(best, highest[lane]);

  Index count = 0;
  for (Index place = 0; best > 0 && place < length; place += kWidth) {
    for (unsigned lanes = lane_bits(merit(place, tie) >= best); lanes != 0; lanes &= lanes - 1) {
      found[count++] = place + std::countr_zero(lanes);
    }
  }
  return count;
}

constexpr PricingLoops kLoops{subtract_rows, add_outer_product, find_steepest};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const PricingLoops& pricing_loops_for() {
  return MZKERN_ISA::kLoops;
}

template const PricingLoops& pricing_loops_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
