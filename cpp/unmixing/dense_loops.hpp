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
};

// The same for a tile of a large matrix of floats or doubles; the arithmetic is always in doubles.
// Meanwhile each fetches the tile that will be needed next, which lies `ahead` values on.
template <class T>
struct StreamLoops {
  using Lines = TileOf<const T>;
  void (*add_combinations)(MatrixView<const double> weights, Lines lines, Index ahead, Tile out);
  void (*add_dots)(ConstTile vectors, Lines lines, Index ahead, Tile out);
  // Either of the outputs may be left out. Returns how many values are negative if both are there.
  Index (*add_moments)(Lines lines, Index ahead, Tile of_rows, Tile of_columns);
};

template <Isa, class T>
const StreamLoops<T>& stream_loops_for();

template <class T>
const StreamLoops<T>& stream_loops(TileOf<const T>) {
  return *on_active_isa([](auto isa) { return &stream_loops_for<isa(), T>(); });
}

template <Isa>
const DenseLoops& dense_loops_for();

inline const DenseLoops& dense_loops() {
  return *on_active_isa([](auto isa) { return &dense_loops_for<isa()>(); });
}

}  // namespace mzkern::unmixing
