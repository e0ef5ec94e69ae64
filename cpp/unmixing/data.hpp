// A data matrix as the caller holds it, dense or sparse, and a reader that yields it as doubles.
//
// The matrix is `items` x `depth`. An item is what one small problem is solved for: a scan when
// profiles are fitted, an ion when spectra are, a right-hand side in NNLS. A factor is always
// components x items or components x depth, so that neighbouring items are neighbouring lanes.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <vector>

#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

enum class NumberType { f64, f32, i8, i16, i32, i64, u8, u16, u32, u64 };

struct Numbers {
  const void* data = nullptr;
  NumberType type = NumberType::f64;
};

// What is read for each stored value. NaN marks a missing one.
enum class Entries {
  stored,    // the value as it is
  observed,  // the value, or 0 if it is missing
  missing,   // 1 if it is missing, else 0
  squared,
};

struct Data {
  Index items = 0, depth = 0;
  Numbers values;
  Entries entries = Entries::stored;

  Index item_stride = 0, depth_stride = 0;  // dense only

  // Sparse only, as compressed rows: item i has the values from starts[i] to starts[i + 1].
  Numbers starts, positions;
  Index stored = 0;

  bool is_sparse() const { return starts.data != nullptr; }
  // Whether a contiguous line of a dense matrix runs along the items rather than the depth.
  bool lines_run_along_items() const {
    if (items == 1 || depth == 1) return depth == 1;
    return std::abs(item_stride) < std::abs(depth_stride);
  }
};

struct SparseItem {
  const Index* positions;
  const double* values;
  Index count;
};

// Converts source[first], source[first + stride], ... to `count` doubles.
template <Isa>
void read_values(Numbers source, Index first, Index stride, Index count, Entries entries,
                 double* out);

// Converts 32- or 64-bit integers, and tells whether all are in [0, limit).
template <Isa>
bool read_indices(Numbers source, Range range, Index limit, Index* out);

// One a thread. What it returns is valid until its next call.
class DataReader {
 public:
  // 128 kB: a tile that has been converted or read once stays in the second-level cache.
  static constexpr Index kTileSize = 16384;
  // Nearly a page of each line at a time, which is as far as hardware prefetchers look.
  // It is also a whole number of blocks of sums on every instruction set.
  static constexpr Index kTileWidth = 480;

  DataReader(const Data& data, Executor& executor) : data_(data), executor_(executor) {}

  // Calls visit(tile, lines, along) for tiles that cover some items of a dense matrix. `lines` and
  // `along` place the tile's rows and columns; items are counted from the start of `items`.
  template <class Visit>
  void for_each_tile(Range items, Visit&& visit) {
    for_each_place(items, kTileSize, [&](Range lines, Range along, Index) {
      visit(tile(items.first, lines, along), lines, along);
    });
  }

  // The same for StreamLoops: visit(tile, ahead, lines, along), with floats left as they are.
  template <class Visit>
  void stream_tiles(Range items, Visit&& visit, Index most_lines = kTileSize) {
    for_each_place(items, most_lines, [&](Range lines, Range along, Index ahead) {
      if (is_in_place(NumberType::f32)) {
        visit(tile_in_place<float>(items.first, lines, along), ahead, lines, along);
      } else {
        visit(tile(items.first, lines, along), is_in_place(NumberType::f64) ? ahead : 0, lines,
              along);
      }
    });
  }

  // Throws std::invalid_argument if the indices point outside the matrix.
  SparseItem sparse_item(Index item);

  // All `depth` values of an item, dense or sparse.
  void read_item(Index item, double* out);

 private:
  Index line_stride() const { return along_items_ ? data_.depth_stride : data_.item_stride; }
  Index step() const { return along_items_ ? data_.item_stride : data_.depth_stride; }
  Index offset_of(Index first_item, Range lines, Range along) const {
    return first_item * data_.item_stride + lines.first * line_stride() + along.first * step();
  }
  bool is_in_place(NumberType type) const {
    return data_.values.type == type && data_.entries == Entries::stored && step() == 1;
  }

  // Calls visit(lines, along, how many values on the next tile lies).
  template <class Visit>
  void for_each_place(Range items, Index most_lines, Visit&& visit) {
    const Range all_lines{0, along_items_ ? data_.depth : items.count};
    const Range length{0, along_items_ ? items.count : data_.depth};
    for (Index column = 0; column < length.count; column += kTileWidth) {
      const Range along = length.piece(column, kTileWidth);
      const Index height = std::min(kTileSize / round_up(along.count, 8) / 16 * 16, most_lines);
      for (Index line = 0; line < all_lines.count; line += height) {
        executor_.checkpoint();
        const Range lines = all_lines.piece(line, height);
        const Index to_top = -line * line_stride();
        const Index to_next_items = items.count * data_.item_stride - column * step() + to_top;
        visit(lines, along,
              lines.end() < all_lines.count ? lines.count * line_stride()
              : along.end() < length.count  ? along.count * step() + to_top
                                            : to_next_items);
      }
    }
  }

  template <class T>
  TileOf<const T> tile_in_place(Index first_item, Range lines, Range along) const {
    const T* first = static_cast<const T*>(data_.values.data) + offset_of(first_item, lines, along);
    return {first, lines.count, along.count, line_stride()};
  }

  ConstTile tile(Index first_item, Range lines, Range along);
  double* room_for(Index count);
  void read(Index first, Index stride, Index count, double* out) const;

  const Data& data_;
  Executor& executor_;
  const bool along_items_ = data_.lines_run_along_items();
  Buffer<double> values_;
  std::vector<Index> positions_;
};

}  // namespace mzkern::unmixing
