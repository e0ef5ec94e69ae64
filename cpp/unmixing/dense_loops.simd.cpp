#include "unmixing/dense_loops.hpp"

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// The block of sums, components x vectors of data, that leaves registers for its operands.
constexpr int kBlockComponents = kVectorRegisters == 32 ? 6 : 4;
constexpr int kBlockVectors = kVectorRegisters == 32 ? 4 : 3;

// Lines combined before the sums go back to memory.
constexpr Index kLinesAtOnce = 32;
// So many columns of a block of components stay in the first-level cache while the lines go by.
constexpr Index kMostDotColumns = 384;

constexpr Index kCacheLine = 64;

// Fetches the tile that comes after the one at hand, line by line, as memory delivers it fastest.
// Each block of components fetches its own lines, so that memory is busy while all of them compute.
template <class T>
class Lookahead {
 public:
  Lookahead(TileOf<const T> lines, Index distance, Index block, Index blocks)
      : stride_(lines.stride * Index{sizeof(T)}),
        length_(lines.columns * Index{sizeof(T)}),
        step_(ceil_div(kMostStep, blocks)) {
    const Index first = block * lines.rows / blocks;
    line_ = reinterpret_cast<std::uintptr_t>(lines.data) + distance * sizeof(T) + first * stride_;
  }

  // Once for each step of a loop, which reads kBlockVectors vectors.
  MZKERN_INLINE void fetch() {
    fetch_at(0);
    if (kMostStep > kCacheLine) fetch_at(kCacheLine);
    if (kMostStep > 2 * kCacheLine && step_ > 2 * kCacheLine) {
      fetch_at(2 * kCacheLine), fetch_at(3 * kCacheLine);
    }
    offset_ += step_;
    if (__builtin_expect(offset_ >= length_, 0)) offset_ -= length_, line_ += stride_;
  }

 private:
  static constexpr Index kMostStep = kBlockVectors * kWidth * sizeof(T);

  MZKERN_INLINE void fetch_at(Index extra) const {
    prefetch(reinterpret_cast<const char*>(line_), offset_ + extra);
  }

  Index stride_, length_, step_, offset_ = 0;  // in bytes
  std::uintptr_t line_;
};

// Cuts the components into blocks of nearly equal size: 10 is 5 + 5, not 6 + 4.
// Calls call(first component, size as a constant, lookahead).
template <class T, class Call>
MZKERN_INLINE void for_each_block(Index components, TileOf<const T> lines, Index distance,
                                  Call&& call) {
  const Index blocks = ceil_div(components, kBlockComponents);
  for (Index block = 0, first = 0; block < blocks; ++block) {
    const Index size = ceil_div(components - first, blocks - block);
    const Lookahead<T> ahead(lines, distance, block, blocks);
    with_constant<kBlockComponents>(size, [&](auto constant) { call(first, constant, ahead); });
    first += size;
  }
}

// Covers Vectors whole vectors at a time, or with Vectors == 1 whatever is left of a row.
template <int Components, int Vectors, class T>
[[gnu::noinline]] void combine_block(MatrixView<const double> weights, TileOf<const T> lines,
                                     Tile out, const Lookahead<T>& lookahead) {
  Lookahead<T> ahead = lookahead;
  for (Index column = 0; column < lines.columns; column += Vectors * kWidth) {
    const Index lanes = Vectors > 1 ? kWidth : std::min(kWidth, lines.columns - column);
    Doubles sums[Components][Vectors];
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        sums[c][v] = load_first(&out(c, column + v * kWidth), lanes);
      }
    }
#pragma GCC unroll 1
    for (Index line = 0; line < lines.rows; ++line) {
      const T* source = &lines(line, column);
      Doubles values[Vectors];
      MZKERN_UNROLL for (int v = 0; v < Vectors; ++v) {
        values[v] = load_first(source + v * kWidth, lanes);
      }
      if (Vectors > 1) ahead.fetch();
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

template <class T>
void add_combinations(MatrixView<const double> weights, TileOf<const T> lines, Index ahead,
                      Tile out) {
  const Range whole{0, lines.columns - lines.columns % (kBlockVectors * kWidth)};
  const Range rest{whole.count, lines.columns - whole.count};
  for (Index line = 0; line < lines.rows; line += kLinesAtOnce) {
    const auto group = lines.with_rows(Range{0, lines.rows}.piece(line, kLinesAtOnce));
    const auto combine = [&](Index first, auto size, Lookahead<T> lookahead) {
      MatrixView<const double> own = weights;
      own.data = &weights(first, line);
      const Tile sums = out.with_rows({first, size()});
      combine_block<size(), kBlockVectors>(own, group.with_columns(whole), sums, lookahead);
      combine_block<size(), 1>(own, group.with_columns(rest), sums.with_columns(rest), lookahead);
    };
    for_each_block(out.rows, group, ahead, combine);
  }
}

// Keeps the compiler from loading a vector again for each multiply-add that uses it.
MZKERN_INLINE Doubles in_register(Doubles vector) {
#if defined(__x86_64__)
  __asm__("" : "+v"(vector));
#endif
  return vector;
}

// The sums of neighbouring lanes: those of `a`, and then those of `b`.
template <int... Lane>
MZKERN_INLINE Doubles fold(Doubles a, Doubles b, std::integer_sequence<int, Lane...>) {
  return __builtin_shufflevector(a, b, (2 * Lane)...) +
         __builtin_shufflevector(a, b, (2 * Lane + 1)...);
}

// Adds the total of each of the first `count` vectors to its place in `out`.
MZKERN_INLINE void add_totals(const Doubles (&sums)[kBlockVectors], Index count, double* out) {
  if constexpr (kWidth >= 4) {
    constexpr auto kEachLane = std::make_integer_sequence<int, kWidth>{};
    Doubles totals = fold(fold(sums[0], sums[1], kEachLane),
                          fold(sums[2], sums[kBlockVectors - 1], kEachLane), kEachLane);
    if constexpr (kWidth == 8) totals = fold(totals, totals, kEachLane);
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      if (l < count) out[l] += totals[l];
    }
  } else {
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      if (l < count) out[l] += total(sums[l]);
    }
  }
}

// Takes kBlockVectors lines at a time. If fewer are left, the last stands in for the others.
template <int Components, class T>
[[gnu::noinline]] void dot_block(ConstTile vectors, TileOf<const T> lines, Tile out,
                                 const Lookahead<T>& lookahead) {
  Lookahead<T> ahead = lookahead;
  for (Index line = 0; line < lines.rows; line += kBlockVectors) {
    const T* sources[kBlockVectors];
    MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
      sources[l] = lines.row(std::min<Index>(line + l, lines.rows - 1));
    }
    Doubles sums[Components][kBlockVectors];
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) sums[c][l] = Doubles{};
    }
    for_each_vector(lines.columns, [&](Index column, Index lanes) MZKERN_INLINED {
      Doubles values[kBlockVectors];
      MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) {
        values[l] = in_register(load_first(sources[l] + column, lanes));
      }
      ahead.fetch();
      MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
        const Doubles factor = in_register(load_first(&vectors(c, column), lanes));
        MZKERN_UNROLL for (int l = 0; l < kBlockVectors; ++l) sums[c][l] += factor * values[l];
      }
    });
    MZKERN_UNROLL for (int c = 0; c < Components; ++c) {
      add_totals(sums[c], lines.rows - line, &out(c, line));
    }
  }
}

template <class T>
void add_dots(ConstTile vectors, TileOf<const T> lines, Index ahead, Tile out) {
  if (lines.columns == 0) return;
  const Index parts = ceil_div(lines.columns, kMostDotColumns);
  const Index width = round_up(ceil_div(lines.columns, parts), kCacheLine / sizeof(T));
  for (Index column = 0; column < lines.columns; column += width) {
    const Range part = Range{0, lines.columns}.piece(column, width);
    const auto multiply = [&](Index first, auto size, Lookahead<T> lookahead) {
      const Range block{first, size()};
      dot_block<size()>(vectors.with_rows(block).with_columns(part), lines.with_columns(part),
                        out.with_rows(block), lookahead);
    };
    for_each_block(vectors.rows, lines.with_columns(part), ahead, multiply);
  }
}

// Several rows at once hide the latency of an addition, and share a visit to the columns' sums.
template <bool OfRows, bool OfColumns, int Rows, class T>
Index add_moments_of(TileOf<const T> lines, Index ahead, Tile of_rows, Tile of_columns) {
  Mask<double> minus_negative{};
  for (Index first = 0; first < lines.rows; first += Rows) {
    Doubles sums[Rows] = {}, squares[Rows] = {};
    for_each_vector(lines.columns, [&](Index column, Index lanes) MZKERN_INLINED {
      Doubles sum = OfColumns ? load_first(&of_columns(0, column), lanes) : Doubles{};
      Doubles square = OfColumns ? load_first(&of_columns(1, column), lanes) : Doubles{};
      MZKERN_UNROLL for (int r = 0; r < Rows; ++r) {
        const Doubles values = load_first(&lines(first + r, column), lanes);
        if (OfRows) sums[r] += values, squares[r] += values * values;
        if (OfColumns) sum += values, square += values * values;
        if (OfRows && OfColumns) {
          minus_negative += values < 0.0;
          prefetch(&lines(first + r, column), ahead);
        }
      }
      if (!OfColumns) return;
      store_first(&of_columns(0, column), lanes, sum);
      store_first(&of_columns(1, column), lanes, square);
    });
    MZKERN_UNROLL for (int r = 0; r < (OfRows ? Rows : 0); ++r) {
      of_rows(0, first + r) += total(sums[r]);
      of_rows(1, first + r) += total(squares[r]);
    }
  }
  return -sum_of_lanes(minus_negative);
}

template <class T>
Index add_moments(TileOf<const T> lines, Index ahead, Tile of_rows, Tile of_columns) {
  constexpr int kRows = 4;
  const auto add = [&]<int Rows>(Constant<Rows>, Range rows) {
    const auto chosen = !of_columns ? add_moments_of<true, false, Rows, T>
                        : !of_rows  ? add_moments_of<false, true, Rows, T>
                                    : add_moments_of<true, true, Rows, T>;
    return chosen(lines.with_rows(rows), ahead, of_rows.with_columns(rows), of_columns);
  };
  const Index left = lines.rows % kRows, whole = lines.rows - left;
  return add(Constant<kRows>{}, {0, whole}) + add(Constant<1>{}, {whole, left});
}

template <class T>
constexpr StreamLoops<T> kStreamLoops{add_combinations<T>, add_dots<T>, add_moments<T>};

constexpr DenseLoops kLoops{
    [](MatrixView<const double> weights, ConstTile lines, Tile out) {
      add_combinations(weights, lines, 0, out);
    },
    [](ConstTile vectors, ConstTile lines, Tile out) { add_dots(vectors, lines, 0, out); },
    [](ConstTile tile, Tile out) { add_moments(tile, 0, out, {}); },
    [](ConstTile tile, Tile out) { add_moments(tile, 0, {}, out); },
};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const DenseLoops& dense_loops_for() {
  return MZKERN_ISA::kLoops;
}

template <Isa, class T>
const StreamLoops<T>& stream_loops_for() {
  return MZKERN_ISA::kStreamLoops<T>;
}

template const DenseLoops& dense_loops_for<MZKERN_ISA::kIsa>();
template const StreamLoops<float>& stream_loops_for<MZKERN_ISA::kIsa>();
template const StreamLoops<double>& stream_loops_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
