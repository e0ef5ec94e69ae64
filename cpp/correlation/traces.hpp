// Reads a block of traces, one a lane, and centres and scales them without losing digits.
#pragma once

#include <algorithm>
#include <limits>

#include "runtime/matrix.hpp"
#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA::correlation {

// The ions that share a vector, in rising order or not. Lanes from `count` on are idle.
template <class T>
struct Block {
  Index ions[kLanes<T>] = {};
  int count = 0;

  // The ions from `first` on, as far as the lanes and `end` allow.
  static Block starting_at(Index first, Index end) {
    Block block;
    while (block.count < kLanes<T> && first < end) block.ions[block.count++] = first++;
    return block;
  }

  bool is_full_and_adjacent() const {
    bool adjacent = count == kLanes<T>;
    for (int lane = 1; lane < count; ++lane) adjacent &= ions[lane] == ions[0] + lane;
    return adjacent;
  }
};

// Kahan's sum. Plain float32 sums of 100,000 scans would keep only three or four digits.
template <class T>
struct CompensatedSum {
  Vec<T> total{}, excess{};

  MZKERN_INLINE void add(Vec<T> term) {
    const Vec<T> corrected = term - excess, sum = total + corrected;
    excess = (sum - total) - corrected;
    total = sum;
  }
};

// The sum of term(t) for t below `count`. Only the sums of short runs need compensation.
template <class T, class Term>
MZKERN_INLINE Vec<T> accurate_sum(Index count, Term&& term) {
  constexpr Index kRun = 16;
  CompensatedSum<T> sum;
  for (Index first = 0; first < count; first += kRun) {
    Vec<T> run{};
    for (Index t = first, end = std::min(first + kRun, count); t < end; ++t) run += term(t);
    sum.add(run);
  }
  return sum.total;
}

// Calls take(t, scan t of the block) for each scan in turn. Idle lanes repeat some trace.
template <class T, class Take>
MZKERN_INLINE void read_scans(MatrixView<const T> data, const Block<T>& block, Take&& take) {
  // Rows lie too far apart for the processor to foresee. This many cover the memory's latency.
  constexpr Index kRowsAhead = 16;
  constexpr int kSide = kLanes<T>;

  const T* traces[kSide];
  for (int lane = 0; lane < kSide; ++lane) traces[lane] = &data(0, block.ions[lane]);
  Index t = 0;
  if (data.column_stride == 1 && block.is_full_and_adjacent()) {
    for (; t < data.rows; ++t) {
      const T* const ahead = traces[0] + std::min(t + kRowsAhead, data.rows - 1) * data.row_stride;
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + kSide - 1);
      take(t, load(traces[0] + t * data.row_stride));
    }
  } else if (data.row_stride == 1) {
    for (; t + kSide <= data.rows; t += kSide) {
      Vec<T> tile[kSide];
#pragma GCC unroll 16
      for (int lane = 0; lane < kSide; ++lane) tile[lane] = load(traces[lane] + t);
      transpose(tile);
      for (int scan = 0; scan < kSide; ++scan) take(t + scan, tile[scan]);
    }
  }
  for (; t < data.rows; ++t) {
    Vec<T> scan{};
#pragma GCC unroll 16
    for (int lane = 0; lane < kSide; ++lane) scan[lane] = traces[lane][t * data.row_stride];
    take(t, scan);
  }
}

// Maps a trace to one of mean zero whose squares neither overflow nor vanish.
template <class T>
struct Standardiser {
  Vec<T> scale;      // a power of two, so it rounds nothing; NaN for an unusable trace
  Vec<T> offset;     // the scaled mean, as far as one number holds it
  Vec<T> remainder;  // the rest of it, which matters when the offset dwarfs the variation

  MZKERN_INLINE Vec<T> operator()(Vec<T> value) const { return value * scale - offset - remainder; }
};

// The power of two that brings `magnitude` near 1.
template <class T>
Vec<T> scale_for(Vec<T> magnitude) {
  using Limits = std::numeric_limits<T>;
  const Vec<T> normal = min(max(magnitude, broadcast(Limits::min())), broadcast(Limits::max() / 4));
  const Mask<T> exponent_bits = (Mask<T>)broadcast(Limits::infinity());
  return T(1) / (Vec<T>)((Mask<T>)normal & exponent_bits);
}

// Copies the block's scans to `scans`, and returns what standardises them.
template <class T>
Standardiser<T> read_block(MatrixView<const T> data, const Block<T>& block, bool center,
                           Vec<T>* scans) {
  using Limits = std::numeric_limits<T>;
  const T half_share = T(0.5) / data.rows;  // a sum of such shares is finite if the scans are
  Vec<T> lowest = broadcast(Limits::infinity()), highest = -lowest, half_mean{};
  read_scans(data, block, [&](Index t, Vec<T> scan) {
    scans[t] = scan;
    lowest = min(lowest, scan);
    highest = max(highest, scan);
    half_mean += scan * half_share;
  });

  const Mask<T> usable = (lowest < highest) & (abs(half_mean) <= Limits::max());
  const Vec<T> scale =
      usable ? scale_for<T>(max(highest, -lowest)) : broadcast(Limits::quiet_NaN());
  if (!center) return {scale, Vec<T>{}, Vec<T>{}};
  const Vec<T> offset = min(max(half_mean + half_mean, lowest), highest) * scale;
  const Vec<T> rest =
      accurate_sum<T>(data.rows, [&](Index t) { return scans[t] * scale - offset; });
  return {scale, offset, rest / T(data.rows)};
}

}  // namespace mzkern::MZKERN_ISA::correlation
