// Finishes the transform of a trace that is spread over the lanes, scan t in lane t % kLanes.
//
// A plan of length M = N / kLanes transforms each lane's scans. Its bin of frequency k then gives
// the trace's frequencies k + j * M: lane l is turned by k * l / N of a circle, and the lanes are
// transformed among themselves. That leaves j in the lane whose number has j's bits reversed.
#pragma once

#include <bit>
#include <cstddef>
#include <numbers>
#include <utility>

#include "correlation/butterflies.hpp"
#include "correlation/plan.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::MZKERN_ISA::correlation {

using namespace mzkern::correlation;

template <class T>
class LaneTransform {
 public:
  explicit LaneTransform(const Plan& plan)
      : frequencies_(plan.frequencies.data()),
        fine_bits_(std::bit_width(std::size_t(plan.length)) / 2),
        fine_(Index{1} << fine_bits_),
        coarse_((plan.length >> fine_bits_) + 1) {
    const double length = double(plan.length) * kLanes<T>;
    for (Index k = 0; k < fine_.size(); ++k) {
      fine_[k] = roots([&](int lane) { return k * lane / length; });
    }
    for (Index k = 0; k < coarse_.size(); ++k) {
      coarse_[k] = roots([&](int lane) { return (k << fine_bits_) * lane / length; });
    }
    for (int half = 1; half < kLanes<T>; half *= 2) {
      Stage& stage = stages_[std::countr_zero(unsigned(half))];
      stage.twiddles =
          roots([&](int lane) { return lane & half ? lane % half / (2.0 * half) : 0; });
      for (int lane = 0; lane < kLanes<T>; ++lane) stage.signs[lane] = lane & half ? -1 : 1;
    }
  }

  MZKERN_INLINE Complex<T> forward(Index bin, Complex<T> z) const {
    return split<kLanes<T> / 2>(turn_lanes<kForward>(z, phases(bin)));
  }

  // Undoes forward, but for a factor of kLanes.
  MZKERN_INLINE Complex<T> inverse(Index bin, Complex<T> z) const {
    return turn_lanes<kInverse>(merge<kLanes<T> / 2>(z), phases(bin));
  }

 private:
  // Pairs each lane with the one a power of two away.
  struct Stage {
    Complex<T> twiddles;
    Vec<T> signs;
  };

  // The root of unity for each lane, at turns(lane) of a circle.
  template <class Turns>
  static Complex<T> roots(Turns&& turns) {
    T cosines[kLanes<T>], sines[kLanes<T>];
    for (int lane = 0; lane < kLanes<T>; ++lane) {
      const double angle = 2 * std::numbers::pi * turns(lane);
      cosines[lane] = T(std::cos(angle));
      sines[lane] = T(std::sin(angle));
    }
    return {load(cosines), load(sines)};
  }

  // Two small tables stay in the cache, where one entry a bin would not.
  MZKERN_INLINE Complex<T> phases(Index bin) const {
    const Index k = frequencies_[bin];
    return turn_lanes<kForward>(coarse_[k >> fine_bits_], fine_[k & (fine_.size() - 1)]);
  }

  template <int kHalf, int... Lane>
  MZKERN_INLINE static Vec<T> partners(Vec<T> v, std::integer_sequence<int, Lane...>) {
    return __builtin_shufflevector(v, v, (Lane ^ kHalf)...);
  }

  template <int kHalf>
  MZKERN_INLINE const Stage& stage() const {
    return stages_[std::countr_zero(unsigned{kHalf})];
  }

  template <int kHalf>
  MZKERN_INLINE Complex<T> sums_and_differences(Complex<T> z) const {
    constexpr auto kEachLane = std::make_integer_sequence<int, kLanes<T>>{};
    const Vec<T> signs = stage<kHalf>().signs;
    return {partners<kHalf>(z.re, kEachLane) + signs * z.re,
            partners<kHalf>(z.im, kEachLane) + signs * z.im};
  }

  template <int kHalf>
  MZKERN_INLINE Complex<T> split(Complex<T> z) const {
    z = sums_and_differences<kHalf>(z);
    if constexpr (kHalf > 1) z = split<kHalf / 2>(turn_lanes<kForward>(z, stage<kHalf>().twiddles));
    return z;
  }

  template <int kHalf>
  MZKERN_INLINE Complex<T> merge(Complex<T> z) const {
    if constexpr (kHalf > 1) z = turn_lanes<kInverse>(merge<kHalf / 2>(z), stage<kHalf>().twiddles);
    return sums_and_differences<kHalf>(z);
  }

  const Index* frequencies_;
  int fine_bits_;
  Buffer<Complex<T>> fine_, coarse_;
  Stage stages_[std::countr_zero(unsigned{kLanes<T>})];
};

}  // namespace mzkern::MZKERN_ISA::correlation
