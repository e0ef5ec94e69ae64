// Finds the maximum of each lane's correlogram, straight from the halves of the inverse transform.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <limits>

#include "correlation/transform.hpp"

namespace mzkern::MZKERN_ISA::correlation {

template <class T>
struct Correlogram {
  Halves<T> halves;
  Index reach;  // the lags that count are nearer to zero than this

  // Calls take(lag, values) for the lags, up to four, that the pairs from `first` to `end` hold.
  template <class Take>
  MZKERN_INLINE void for_each_lag(Index first, Index end, Take&& take) const {
    const Index quarter = halves.pairs;
    for (Index t = first; t < end; ++t) {
      const Complex<T> sum = halves.cyclic[t] + halves.negacyclic[t];
      const Complex<T> difference = halves.cyclic[t] - halves.negacyclic[t];
      if (t < reach) take(t, sum.re);
      if (t + quarter < reach) take(t + quarter, sum.im);
      if (t - quarter > -reach) take(t - quarter, difference.im);
      if (t - 2 * quarter > -reach) take(t - 2 * quarter, difference.re);
    }
  }

  // The highest of the lags that the pairs from `first` to `end` hold.
  MZKERN_INLINE Vec<T> highest(Index first, Index end) const {
    Vec<T> early = broadcast(-std::numeric_limits<T>::infinity()), late = early;
    if (first - 2 * halves.pairs > -reach && end + halves.pairs <= reach) {
      // All four lags are in range, and the larger of a + b and a - b is a + |b|.
      for (Index t = first; t < end; ++t) {
        early = max(early, halves.cyclic[t].re + abs(halves.negacyclic[t].re));
        late = max(late, halves.cyclic[t].im + abs(halves.negacyclic[t].im));
      }
    } else if (first < reach || halves.pairs - end < reach) {
      for_each_lag(first, end, [&](Index, Vec<T> values) { early = max(early, values); });
    }
    return max(early, late);
  }

  T at(Index lag, int lane) const {
    const Index element = halves.element(lag < 0 ? lag + 2 * halves.pairs : lag, lane);
    const T cyclic = reinterpret_cast<const T*>(halves.cyclic)[element];
    const T negacyclic = reinterpret_cast<const T*>(halves.negacyclic)[element];
    return cyclic + (lag < 0 ? -1 : 1) * negacyclic;
  }
};

template <class T>
struct Maximum {
  Vec<T> lag;  // in scans
  Vec<T> height;
};

// The search notes the maximum of each stretch of this many pairs, and returns to the best only.
inline constexpr Index kStretch = 8;

// Samples tie if they differ by less than this share of the correlogram's size.
// Otherwise the transform's rounding would decide between samples that are equal.
template <class T>
inline constexpr T kTie = (sizeof(T) == 4 ? 4 : 32) * std::numeric_limits<T>::epsilon();

// Among tied samples the lowest rank wins: the lags rank as 0, 1, -1, 2, -2 and so on.
template <class Lag>
MZKERN_INLINE Lag rank_of(Lag lag) {
  return lag > 0 ? 2 * lag - 1 : -2 * lag;
}

template <class Rank>
MZKERN_INLINE Rank lag_of(Rank rank) {
  return (rank & 1) != 0 ? (rank + 1) >> 1 : -(rank >> 1);
}

// The vertex of the parabola through three samples, in scans from the middle one.
template <class T>
Vec<T> vertex(Vec<T> before, Vec<T> middle, Vec<T> after, Vec<T> tie) {
  const Vec<T> slope = after - before, bend = (middle - before) + (middle - after);
  const Vec<T> offset = min(max(T(0.5) * slope / bend, broadcast<T>(-1)), broadcast<T>(1));
  const Mask<T> leans = (abs(slope) > tie) & (bend > 0);
  return leans ? offset : Vec<T>{};
}

// `stretch_maxima` is scratch for one vector a stretch.
template <class T>
Maximum<T> find_maximum(const Correlogram<T> correlogram, Index scans, Vec<T>* stretch_maxima) {
  using Rank = LaneOf<Mask<T>>;
  const Index pairs = correlogram.halves.pairs;

  Vec<T> highest = broadcast(-std::numeric_limits<T>::infinity()), size{};
  for (Index first = 0; first < pairs; first += kStretch) {
    const Vec<T> high = correlogram.highest(first, std::min(first + kStretch, pairs));
    stretch_maxima[first / kStretch] = high;
    highest = max(highest, high);
    size = max(size, abs(correlogram.halves.cyclic[first].re));  // troughs count; a sample will do
  }
  const Vec<T> tie = kTie<T> * max(highest, size), tied = highest - tie;

  const Rank no_rank = 2 * scans;
  Mask<T> best = broadcast(no_rank);
  for (Index first = 0; first < pairs; first += kStretch) {
    if (!any(stretch_maxima[first / kStretch] >= tied)) continue;
    Mask<T> own = broadcast(no_rank);
    correlogram.for_each_lag(first, std::min(first + kStretch, pairs),
                             [&](Index lag, Vec<T> values) {
                               own = values >= tied ? min(own, broadcast<Rank>(rank_of(lag))) : own;
                             });
    best = min(best, own);
  }
  const Mask<T> lags = best == no_rank ? 0 : lag_of(best);

  T before[kLanes<T>], middle[kLanes<T>], after[kLanes<T>];
  for (int lane = 0; lane < kLanes<T>; ++lane) {
    const Index lag = lags[lane];
    const Index step = std::abs(lag) + 1 < scans;  // an end has no parabola
    before[lane] = correlogram.at(lag - step, lane);
    middle[lane] = correlogram.at(lag, lane);
    after[lane] = correlogram.at(lag + step, lane);
  }
  const Vec<T> offset = vertex<T>(load(before), load(middle), load(after), tie);
  return {__builtin_convertvector(lags, Vec<T>) + offset, highest};
}

}  // namespace mzkern::MZKERN_ISA::correlation
