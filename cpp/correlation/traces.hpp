// Reads a block of traces, one a lane, and centres and scales them without losing digits.
#pragma once

#include <algorithm>
#include <limits>
#include <span>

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

  // As many of the listed ions as the lanes allow.
  static Block of(std::span<const Index> list) {
    Block block = starting_at(0, std::ssize(list));
    std::copy_n(list.begin(), block.count, block.ions);
    return block;
  }

  bool is_full_and_adjacent() const {
    bool adjacent = count == kLanes<T>;
    for (int lane = 1; lane < count; ++lane) adjacent &= ions[lane] == ions[0] + lane;
    return adjacent;
  }
};

// The memory of the next block, as pieces of one vector each, to fetch while computing.
template <class T>
struct Lookahead {
  // Each scan of a wide C-ordered matrix lies on another page. With more scans than this the
  // processor forgets the pages before they are read, and would look each of them up twice.
  static constexpr Index kMostScans = 1280;

  const T* first;
  Index stride, last;

  static Lookahead after(const Block<T>& block, MatrixView<const T> data) {
    const Index next = block.ions[0] + kLanes<T>, last_ion = next + kLanes<T> - 1;
    if (last_ion < data.columns && data.rows <= kMostScans) {
      // A vector may straddle two cache lines, but the first came with the block before.
      if (data.column_stride == 1) return {&data(0, last_ion), data.row_stride, data.rows - 1};
      if (data.row_stride == 1 && data.column_stride == data.rows) {
        return {&data(0, next), kLanes<T>, data.rows - 1};
      }
    }
    return {data.data, 0, 0};  // fetching one line again and again is cheaper than a branch
  }

  MZKERN_INLINE void fetch(Index piece) const {
    constexpr int kForReading = 0, kSecondLevel = 2;
    __builtin_prefetch(first + std::min(piece, last) * stride, kForReading, kSecondLevel);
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

// The sum of term(t) from `first` to `end`. Only the sums of short runs need compensation.
template <class T, class Term>
MZKERN_INLINE Vec<T> accurate_sum(Index first, Index end, Term&& term) {
  constexpr Index kRun = 16;
  CompensatedSum<T> sum;
  for (Index t = first; t < end;) {
    Vec<T> run{};
#pragma GCC unroll 1
    for (const Index stop = std::min(t + kRun, end); t < stop; ++t) run += term(t);
    sum.add(run);
  }
  return sum.total;
}

// What a first reading of the traces tells.
template <class T>
struct Extent {
  Vec<T> lowest = broadcast(std::numeric_limits<T>::infinity()), highest = -lowest;
  Vec<T> half_mean{};  // finite if all scans are
};

// Copies the scans from `first` to `end` to every `step`th vector of `target`, and widens the
// extent by them. Idle lanes repeat some trace. If there is a `next_block`, the data is C-ordered,
// and the scans of the block after this one are copied there on the way.
template <class T>
[[gnu::noinline]] void read_scans(MatrixView<const T> data, const Block<T>& block, Index first,
                                  Index end, Vec<T>* target, Index step, Extent<T>& extent,
                                  Vec<T>* next_block = nullptr) {
  // Rows lie too far apart for the processor to foresee. This many cover the memory's latency.
  constexpr Index kRowsAhead = 16;
  constexpr int kSide = kLanes<T>;

  const T half_share = T(0.5) / data.rows;
  Vec<T> lowest = extent.lowest, highest = extent.highest, half_mean = extent.half_mean;
  const auto take = [&](Vec<T> scan) {
    *target = scan;
    target += step;
    lowest = min(lowest, scan);
    highest = max(highest, scan);
    half_mean += scan * half_share;
  };

  const T* traces[kSide];
  for (int lane = 0; lane < kSide; ++lane) traces[lane] = &data(0, block.ions[lane]);
  Index t = first;
  if (data.column_stride == 1 && block.is_full_and_adjacent()) {
    const T* const row = traces[0];
    for (; next_block && t < end; ++t) {
      const T* const ahead = row + std::min(t + kRowsAhead / 2, data.rows - 1) * data.row_stride;
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + 2 * kSide - 1);
      take(load(row + t * data.row_stride));
      next_block[t] = load(row + t * data.row_stride + kSide);
    }
    for (; t < end; ++t) {
      const T* const ahead = row + std::min(t + kRowsAhead, data.rows - 1) * data.row_stride;
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + kSide - 1);
      take(load(row + t * data.row_stride));
    }
  } else if (data.row_stride == 1) {
    for (; t + kSide <= end; t += kSide) {
      Vec<T> tile[kSide];
#pragma GCC unroll 16
      for (int lane = 0; lane < kSide; ++lane) tile[lane] = load(traces[lane] + t);
      transpose(tile);
#pragma GCC unroll 16
      for (int scan = 0; scan < kSide; ++scan) take(tile[scan]);
    }
  }
  for (; t < end; ++t) {
    Vec<T> scan{};
#pragma GCC unroll 16
    for (int lane = 0; lane < kSide; ++lane) scan[lane] = traces[lane][t * data.row_stride];
    take(scan);
  }
  extent = {lowest, highest, half_mean};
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

// sum_of(f) adds up f(scan) over the scans that the extent was taken from.
template <class T, class SumOf>
MZKERN_INLINE Standardiser<T> standardiser_for(const Extent<T>& extent, Index scans, bool center,
                                               SumOf&& sum_of) {
  using Limits = std::numeric_limits<T>;
  const auto [lowest, highest, half_mean] = extent;
  const Mask<T> usable = (lowest < highest) & (abs(half_mean) <= Limits::max());
  const Vec<T> scale =
      usable ? scale_for<T>(max(highest, -lowest)) : broadcast(Limits::quiet_NaN());
  if (!center) return {scale, Vec<T>{}, Vec<T>{}};
  const Vec<T> offset = min(max(half_mean + half_mean, lowest), highest) * scale;
  const Vec<T> rest = sum_of([=](Vec<T> scan) { return scan * scale - offset; });
  return {scale, offset, rest / T(scans)};
}

// Reads and standardises all scans of a block, and returns the inverses of the traces' lengths.
template <class T>
Vec<T> read_standardised(MatrixView<const T> data, const Block<T>& block, bool center,
                         Vec<T>* scans) {
  Extent<T> extent;
  read_scans(data, block, 0, data.rows, scans, 1, extent);
  const Standardiser<T> standardise = standardiser_for(extent, data.rows, center, [=](auto f) {
    return accurate_sum<T>(0, data.rows, [=](Index t) { return f(scans[t]); });
  });
  return T(1) / sqrt(accurate_sum<T>(0, data.rows, [&](Index t) {
           scans[t] = standardise(scans[t]);
           return scans[t] * scans[t];
         }));
}

}  // namespace mzkern::MZKERN_ISA::correlation
