// The loops of one step of an active-set method. Every length is a multiple of kPricingPadding.
#pragma once

#include "runtime/isa.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

inline constexpr Index kPricingPadding = 8;

struct PricingLoops {
  // out = start - the sum of weights[i] * rows[i]. A null `start` stands for zeros.
  void (*subtract_rows)(const double* start, const double* const* rows, const double* weights,
                        Index count, Index length, double* out);
  // matrix += scale * vector * transpose(vector)
  void (*add_outer_product)(double scale, const double* vector, Tile matrix);
  // Among the places with a priority above 0 and a descent above `least`, lists those where the
  // product of the two is highest, or would be with `tie` more descent. Returns how many.
  Index (*find_steepest)(const double* descents, const double* priorities, Index length,
                         double least, double tie, Index* found);
};

template <Isa>
const PricingLoops& pricing_loops_for();

inline const PricingLoops& pricing_loops() {
  return *on_active_isa([](auto isa) { return &pricing_loops_for<isa()>(); });
}

}  // namespace mzkern::unmixing
