#include "unmixing/dense_loops.hpp"

#include <cstdint>

#include "unmixing/vectors.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// The block of sums, components x vectors of data, that leaves registers for its operands.
constexpr int kBlockComponents = kVectorRegisters == 32 ? 6 : 4;
constexpr int kBlockVectors = kVectorRegisters == 32 ? 4 : 3;

// Lines combined before the sums go back to memory. Each is a stream for the prefetcher to follow.
constexpr Index kLinesAtOnce = 16;

// The address may lie past the array, so it is never formed as a pointer.
MZKERN_INLINE void prefetch(const double* base, Index offset) {
  const auto address = reinterpret_cast<std::uintptr_t>(base) + offset * sizeof(double);
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

// Cuts the components into blocks of nearly equal size: 10 is 5 + 5, not 6 + 4.
template <class Call>
MZKERN_INLINE void for_each_block(Index components, Call&& call) {
  Index blocks = ceil_div(components, kBlockComponents);
  for (Index first = 0; first < components; --blocks) {
    const Index size = ceil_div(components - first, blocks);
    with_constant<kBlockComponents>(size, [&](auto constant) { call(first, constant); });
    first += size;
  }
}

// Covers Vectors whole vectors at a time, or with Vectors == 1 whatever is left of a row.
template <int Components, int Vectors>
void combine_block(MatrixView<const double> weights, ConstTile lines, Tile out, Index ahead) {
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
        if (v * kWidth % 8 == 0) prefetch(source, ahead + v * kWidth);
      }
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
  for (Index line = 0; line < lines.rows; line += kLinesAtOnce) {
    const ConstTile group = lines.with_rows(Range{0, lines.rows}.piece(line, kLinesAtOnce));
    for_each_block(out.rows, [&](Index first, auto size) {
      MatrixView<const double> own = weights;
      own.data = &weights(first, line);
      const Tile sums = out.with_rows({first, size()});
      const Index ahead = kLinesAtOnce * lines.stride;
      combine_block<size(), kBlockVectors>(own, group.with_columns(whole), sums, ahead);
      combine_block<size(), 1>(own, group.with_columns(rest), sums.with_columns(rest), ahead);
    });
  }
}

// Takes up to kBlockVectors lines. If there are fewer, the last stands in for the others.
template <int Components>
void dot_block(ConstTile vectors, ConstTile lines, Tile out, Index ahead) {
  const double* sources[kBlockVectors];
  MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
    sources[l] = lines.row(std::min<Index>(l, lines.rows - 1));
  }
  Doubles sums[Components][kBlockVectors] = {};
  for_each_vector(lines.columns, [&](Index column, Index lanes) __attribute__((always_inline)) {
    Doubles values[kBlockVectors];
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      values[l] = load_first(sources[l] + column, lanes);
      prefetch(sources[l], column + ahead);
    }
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
  // A block of the vectors stays in the first-level cache while the lines go by.
  for_each_block(vectors.rows, [&](Index first, auto size) {
    const Range block{first, size()};
    for (Index line = 0; line < lines.rows; line += kBlockVectors) {
      const Range group = Range{0, lines.rows}.piece(line, kBlockVectors);
      dot_block<size()>(vectors.with_rows(block), lines.with_rows(group),
                        out.with_rows(block).with_columns(group), kBlockVectors * lines.stride);
    }
  });
}

void add_row_moments(ConstTile tile, Tile out) {
  for (Index row = 0; row < tile.rows; ++row) {
    Doubles sum{}, squares{};
    for_each_vector(tile.columns, [&](Index column, Index lanes) {
      const Doubles values = load_first(&tile(row, column), lanes);
      prefetch(&tile(row, column), 2 * tile.stride);
      sum += values;
      squares += values * values;
    });
    out(0, row) += total(sum);
    out(1, row) += total(squares);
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
