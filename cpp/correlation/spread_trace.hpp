// Reads one trace into all lanes, scan t in lane t % kLanes, and reads its correlogram back.
#pragma once

#include <algorithm>
#include <limits>
#include <span>

#include "correlation/maximum.hpp"
#include "correlation/traces.hpp"
#include "correlation/transform.hpp"

namespace mzkern::MZKERN_ISA::correlation {

template <class T>
MZKERN_INLINE Mask<T> lane_numbers() {
  Mask<T> numbers{};
  for (int lane = 0; lane < kLanes<T>; ++lane) numbers[lane] = lane;
  return numbers;
}

template <class V>
LaneOf<V> highest_lane(V vector) {
  LaneOf<V> highest = vector[0];
  for (int lane = 1; lane < kLanesOf<V>; ++lane) highest = std::max(highest, vector[lane]);
  return highest;
}

// Puts the standardised trace in both halves, and returns the inverse of its length. The trace may
// lie in the negacyclic half. This works in double precision, which a reference may need.
template <class T, class Source>
[[gnu::noinline]] T spread(std::span<const Source> trace, bool center, const Halves<T>& halves) {
  using Doubles = Vec<double>;
  constexpr int kWidth = kLanes<double>;
  const Index scans = std::ssize(trace), whole = scans / kWidth;

  // The last vector is filled up with a scan that changes no extreme, and that no sum counts.
  Doubles last = broadcast<double>(trace[0]);
  for (Index t = whole * kWidth; t < scans; ++t) last[t % kWidth] = trace[t];
  const Mask<double> is_scan = lane_numbers<double>() < scans % kWidth;
  const auto total_of = [&](auto term) {
    const Doubles most = accurate_sum<double>(0, whole, [&](Index piece) {
      return term(piece, load_as<double>(&trace[piece * kWidth]));
    });
    return broadcast(sum_of_lanes(most + (is_scan ? term(whole, last) : 0.0)));
  };

  Doubles lowest = last, highest = last;
  const double half_share = 0.5 / scans;
  const Doubles half_mean = total_of([&](Index, Doubles values) {
    lowest = min(lowest, values);
    highest = max(highest, values);
    return values * half_share;
  });
  const Extent<double> extent{broadcast(-highest_lane(-lowest)), broadcast(highest_lane(highest)),
                              half_mean};
  const auto standardise = standardiser_for(extent, scans, center, [&](auto f) {
    return total_of([&](Index, Doubles values) { return f(values); });
  });

  T* const folded = reinterpret_cast<T*>(halves.cyclic);
  const auto place_of = [&](Index t) { return halves.element(t / kLanes<T>, t % kLanes<T>); };
  const Doubles squares = total_of([&](Index piece, Doubles values) {
    const Doubles standard = standardise(values);
    store(folded + place_of(piece * kWidth), __builtin_convertvector(standard, Vec<T, kWidth>));
    return standard * standard;
  });
  const Index filled = ceil_div(scans, kLanes<T>);
  for (Index t = scans; t < filled * kLanes<T>; ++t) folded[place_of(t)] = 0;
  for (Index row = filled; row < 2 * halves.pairs; ++row) {
    store(folded + halves.element(row, 0), Vec<T>{});
  }
  std::copy_n(halves.cyclic, halves.pairs, halves.negacyclic);
  return T(1 / std::sqrt(squares[0]));
}

// The correlogram of one spread trace: lane l of row r holds the lag r * kLanes + l.
template <class T>
class SpreadCorrelogram {
 public:
  SpreadCorrelogram(Halves<T> halves, Index scans, Index reach)
      : rows_{halves, ceil_div(scans, kLanes<T>) + 1},
        scans_(scans),
        reach_(std::min(reach, scans)) {}

  T at(Index lag) const {
    const int lane = lag & (kLanes<T> - 1);
    return rows_.at((lag - lane) / kLanes<T>, lane);
  }

  // As find_maximum, with the same answer in every lane.
  Maximum<T> maximum() const {
    using Rank = LaneOf<Mask<T>>;
    constexpr T kLeast = -std::numeric_limits<T>::infinity();
    Vec<T> highs = broadcast(kLeast), sizes{};
    for_each_row([&](Mask<T>, Mask<T> exists, Vec<T> values) {
      highs = max(highs, exists ? values : kLeast);
      sizes = max(sizes, abs(values));
    });
    const T highest = highest_lane(highs), tie = kTie<T> * highest_lane(sizes);

    const Rank no_rank = 2 * scans_;
    Mask<T> best = broadcast(no_rank);
    for_each_row([&](Mask<T> lags, Mask<T> exists, Vec<T> values) {
      best = (exists & (values >= highest - tie)) ? min(best, rank_of(lags)) : best;
    });
    const Rank rank = -highest_lane(-best);
    const Index lag = rank == no_rank ? 0 : lag_of(rank);
    const Index step = std::abs(lag) + 1 < scans_;  // an end has no parabola
    const Vec<T> offset = vertex<T>(broadcast(at(lag - step)), broadcast(at(lag)),
                                    broadcast(at(lag + step)), broadcast(tie));
    return {T(lag) + offset, broadcast(highest)};
  }

 private:
  // Calls take(lags, which of them exist, values).
  template <class Take>
  MZKERN_INLINE void for_each_row(Take&& take) const {
    using Lag = LaneOf<Mask<T>>;
    const Mask<T> lanes = lane_numbers<T>();
    const Lag reach = reach_;
    rows_.for_each_lag(0, rows_.halves.pairs, [&](Index row, Vec<T> values) {
      const Mask<T> lags = lanes + Lag(row * kLanes<T>);
      take(lags, (lags < reach) & (lags > -reach), values);
    });
  }

  Correlogram<T> rows_;
  Index scans_, reach_;
};

}  // namespace mzkern::MZKERN_ISA::correlation
