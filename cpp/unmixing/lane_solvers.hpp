// Minimises x'Gx / 2 - c'x over x >= 0 for many c at once, one problem in each vector lane.
//
// G has a unit diagonal. A variable whose c is minus infinity stays zero. Tiles are components x
// problems, with room after the last column up to a multiple of kLaneGroup.
#pragma once

#include "runtime/isa.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

inline constexpr Index kLaneGroup = 32;
// Small systems are padded to a multiple of this, so that few sizes are compiled.
inline constexpr Index kPivotPadding = 4;

// Doubles of scratch that pivot() needs.
constexpr Index pivot_scratch_size(Index components) {
  constexpr Index kMostLanes = 8;
  const Index size = round_up(components, kPivotPadding);
  return kMostLanes * (size * (size + 1) / 2 + 5 * size);
}

struct LaneSolvers {
  // Coordinate descent from the positive part of `x`: the inner sweeps of HALS.
  void (*descend)(ConstTile gram, ConstTile cross, Tile x, int sweeps);

  // Block principal pivoting (Judice and Pires 1994), from the variables that are positive in
  // `guess`. Overwrites `cross` and `guess`. Returns how many problems it gave up on, and leaves
  // their columns at the front of `unsolved`, which has room for all.
  Index (*pivot)(ConstTile gram, Tile cross, Tile guess, Tile x, Index* unsolved, double* scratch);
};

template <Isa>
const LaneSolvers& lane_solvers_for();

inline const LaneSolvers& lane_solvers() {
  return *on_active_isa([](auto isa) { return &lane_solvers_for<isa()>(); });
}

}  // namespace mzkern::unmixing
