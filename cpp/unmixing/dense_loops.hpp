// Products of a thin factor with a tile of data, read in place, and the tile's moments.
//
// BLAS first copies both operands into a packed form. With a dozen components that copy costs
// more than the arithmetic, so these loops keep a block of sums in registers and copy nothing.
#pragma once

#include "runtime/isa.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

struct DenseLoops {
  // out += weights * lines
  void (*add_combinations)(MatrixView<const double> weights, ConstTile lines, Tile out);
  // out += vectors * transpose(lines)
  void (*add_dots)(ConstTile vectors, ConstTile lines, Tile out);
  // Adds the sum of each row, or each column, to row 0 of `out`, and its sum of squares to row 1.
  void (*add_row_moments)(ConstTile tile, Tile out);
  void (*add_column_moments)(ConstTile tile, Tile out);
  Index (*count_negative)(ConstTile tile);
};

template <Isa>
const DenseLoops& dense_loops_for();

inline const DenseLoops& dense_loops() {
  return *on_active_isa([](auto isa) { return &dense_loops_for<isa()>(); });
}

}  // namespace mzkern::unmixing
