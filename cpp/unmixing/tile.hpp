// Matrices of doubles whose rows are contiguous: what the hot loops of unmixing work on.
#pragma once

#include <algorithm>
#include <type_traits>

#include "runtime/buffer.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::unmixing {

struct Range {
  Index first, count;

  Index end() const { return first + count; }
  // The piece of at most `size` indices that begins at `start`.
  Range piece(Index start, Index size) const { return {start, std::min(size, end() - start)}; }
};

template <class T>
struct TileOf {
  T* data = nullptr;
  Index rows = 0, columns = 0, stride = 0;

  // False for an optional tile that was left out. Every part of such a tile is left out too.
  explicit operator bool() const { return data != nullptr; }
  T* row(Index index) const { return data + index * stride; }
  T& operator()(Index index, Index column) const { return row(index)[column]; }

  TileOf with_rows(Range range) const {
    return data ? TileOf{row(range.first), range.count, columns, stride} : *this;
  }
  TileOf with_columns(Range range) const {
    return data ? TileOf{data + range.first, rows, range.count, stride} : *this;
  }
  MatrixView<const double> view() const { return {data, rows, columns, stride, 1}; }
  operator TileOf<const T>() const
    requires(!std::is_const_v<T>)
  {
    return {data, rows, columns, stride};
  }
};

using Tile = TileOf<double>;
using ConstTile = TileOf<const double>;

inline void fill(Tile tile, double value) {
  if (tile.stride == tile.columns) tile = {tile.data, 1, tile.rows * tile.columns, 0};
  for (Index row = 0; row < tile.rows; ++row) std::fill_n(tile.row(row), tile.columns, value);
}

inline void copy(ConstTile source, Tile target) {
  for (Index row = 0; row < source.rows; ++row) {
    std::copy_n(source.row(row), source.columns, target.row(row));
  }
}

// A tile that owns its memory and starts as zeros.
class OwnedTile : public Tile {
 public:
  OwnedTile() = default;
  OwnedTile(Index row_count, Index column_count)
      : Tile{nullptr, row_count, column_count, stride_for(column_count)},
        memory_(row_count * stride) {
    data = memory_.data();
    std::fill(memory_.begin(), memory_.end(), 0.0);
  }

 private:
  // An odd number of cache lines: rows are aligned, and a column spreads over all cache sets.
  static Index stride_for(Index column_count) {
    constexpr Index kLine = 8;
    return (ceil_div(column_count, kLine) | 1) * kLine;
  }

  Buffer<double> memory_;
};

}  // namespace mzkern::unmixing
