#include "unmixing/dense_loops.hpp"

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// The block of sums, components x vectors of data, that leaves registers for its operands.
constexpr int kBlockComponents = kVectorRegisters == 32 ? 6 : 4;
constexpr int kBlockVectors = kVectorRegisters == 32 ? 4 : 3;

// Lines combined before the sums go back to memory. Each is a stream for the prefetcher to follow.
constexpr Index kLinesAtOnce = 16;

// Fetches the data that comes after the lines at hand. Each block of components fetches its own
// share, so that memory is busy while all of them compute, and not during the first alone.
class Lookahead {
 public:
  Lookahead(Index distance, Index block, Index blocks) : distance_(distance) {
    const Index share = blocks == 1 ? kBlockVectors : blocks < kBlockVectors ? 2 : 1;
    first_ = block * share;
    end_ = std::min<Index>(first_ + share, kBlockVectors);
  }

  // The kBlockVectors pieces of data are `spacing` apart from `source` on.
  MZKERN_INLINE void fetch(const double* source, Index spacing) const {
    for (Index piece = first_; piece < end_; ++piece) prefetch(source, distance_ + piece * spacing);
  }

 private:
  Index distance_, first_, end_;
};

// Cuts the components into blocks of nearly equal size: 10 is 5 + 5, not 6 + 4.
class Blocks {
 public:
  explicit Blocks(Index components)
      : count_(ceil_div(components, kBlockComponents)),
        size_(components / count_),
        larger_(components % count_) {}

  // Calls call(first component, size as a constant, lookahead).
  template <class Call>
  MZKERN_INLINE void for_each(Index distance, Call&& call) const {
    for (Index block = 0, first = 0; block < count_; ++block) {
      const Index size = size_ + (block < larger_);
      const Lookahead ahead(distance, block, count_);
      with_constant<kBlockComponents>(size, [&](auto constant) { call(first, constant, ahead); });
      first += size;
    }
  }

 private:
  Index count_, size_, larger_;
};

// Covers Vectors whole vectors at a time, or with Vectors == 1 whatever is left of a row.
template <int Components, int Vectors>
void combine_block(MatrixView<const double> weights, ConstTile lines, Tile out, Lookahead ahead) {
  for (Index column = 0; column < lines.columns; column += Vectors * kWidth) {
    const Index lanes = Vectors > 1 ? kWidth : std::min(kWidth, lines.columns - column);
    Doubles sums[Components][Vectors];
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        sums[c][v] = load_first(&out(c, column + v * kWidth), lanes);
      }
    }
    for (Index line = 0; line < lines.rows; ++line) {
      const double* source = &lines(line, column);
      Doubles values[Vectors];
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        values[v] = load_first(source + v * kWidth, lanes);
      }
      ahead.fetch(source, kWidth);
      MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
        const Doubles weight = broadcast(weights(c, line));
        MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) sums[c][v] += weight * values[v];
      }
    }
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        store_first(&out(c, column + v * kWidth), lanes, sums[c][v]);
      }
    }
  }
}

void add_combinations(MatrixView<const double> weights, ConstTile lines, Tile out) {
  const Range whole{0, lines.columns - lines.columns % (kBlockVectors * kWidth)};
  const Range rest{whole.count, lines.columns - whole.count};
  const Blocks blocks(out.rows);
  for (Index line = 0; line < lines.rows; line += kLinesAtOnce) {
    const ConstTile group = lines.with_rows(Range{0, lines.rows}.piece(line, kLinesAtOnce));
    blocks.for_each(kLinesAtOnce * lines.stride, [&](Index first, auto size, Lookahead ahead) {
      MatrixView<const double> own = weights;
      own.data = &weights(first, line);
      const Tile sums = out.with_rows({first, size()});
      combine_block<size(), kBlockVectors>(own, group.with_columns(whole), sums, ahead);
      combine_block<size(), 1>(own, group.with_columns(rest), sums.with_columns(rest), ahead);
    });
  }
}

// Takes up to kBlockVectors lines. If there are fewer, the last stands in for the others.
template <int Components>
void dot_block(ConstTile vectors, ConstTile lines, Tile out, Lookahead ahead) {
  const double* sources[kBlockVectors];
  MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
    sources[l] = lines.row(std::min<Index>(l, lines.rows - 1));
  }
  Doubles sums[Components][kBlockVectors] = {};
  for_each_vector(lines.columns, [&](Index column, Index lanes) MZKERN_INLINED {
    Doubles values[kBlockVectors];
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      values[l] = load_first(sources[l] + column, lanes);
    }
    ahead.fetch(sources[0] + column, lines.stride);
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      const Doubles factor = load_first(&vectors(c, column), lanes);
      MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) sums[c][l] += factor * values[l];
    }
  });
  MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      if (l < lines.rows) out(c, l) += total(sums[c][l]);
    }
  }
}

void add_dots(ConstTile vectors, ConstTile lines, Tile out) {
  const Blocks blocks(vectors.rows);
  for (Index line = 0; line < lines.rows; line += kBlockVectors) {
    const Range group = Range{0, lines.rows}.piece(line, kBlockVectors);
    blocks.for_each(2 * kBlockVectors * lines.stride, [&](Index first, auto size, Lookahead ahead) {
      const Range block{first, size()};
      dot_block<size()>(vectors.with_rows(block), lines.with_rows(group),
                        out.with_rows(block).with_columns(group), ahead);
    });
  }
}

template <int Rows>
void add_moments_of(ConstTile tile, Tile out) {
  Doubles sums[Rows] = {}, squares[Rows] = {};
  for_each_vector(tile.columns, [&](Index column, Index lanes) MZKERN_INLINED {
    MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
      const Doubles values = load_first(&tile(r, column), lanes);
      sums[r] += values;
      squares[r] += values * values;
    }
  });
  MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
    out(0, r) += total(sums[r]);
    out(1, r) += total(squares[r]);
  }
}

void add_row_moments(ConstTile tile, Tile out) {
  constexpr int kRowsAtOnce = 4;  // independent sums hide the latency of an addition
  for (Index first = 0; first < tile.rows; first += kRowsAtOnce) {
    with_constant<kRowsAtOnce>(tile.rows - first, [&](auto rows) {
      add_moments_of<rows()>(tile.with_rows({first, rows()}), out.with_columns({first, rows()}));
    });
  }
}

void add_column_moments(ConstTile tile, Tile out) {
  constexpr Index kRowsAtOnce = 8;
  for (Index first = 0; first < tile.rows; first += kRowsAtOnce) {
    const Index end = std::min(first + kRowsAtOnce, tile.rows);
    for_each_vector(tile.columns, [&](Index column, Index lanes) {
      Doubles sum = load_first(&out(0, column), lanes);
      Doubles squares = load_first(&out(1, column), lanes);
      for (Index row = first; row < end; ++row) {
        const Doubles values = load_first(&tile(row, column), lanes);
        sum += values;
        squares += values * values;
      }
      store_first(&out(0, column), lanes, sum);
      store_first(&out(1, column), lanes, squares);
    });
  }
}

Index count_negative(ConstTile tile) {
  Mask<double> minus_count{};
  for (Index row = 0; row < tile.rows; ++row) {
    for_each_vector(tile.columns, [&](Index column, Index lanes) {
      minus_count += load_first(&tile(row, column), lanes) < 0.0;
    });
  }
  return -sum_of_lanes(minus_count);
}

constexpr DenseLoops kLoops{add_combinations, add_dots, add_row_moments, add_column_moments,
                            count_negative};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const DenseLoops& dense_loops_for() {
  return MZKERN_ISA::kLoops;
}

template const DenseLoops& dense_loops_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
