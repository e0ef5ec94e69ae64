// The four measures of a correlogram, one correlogram a lane.
#pragma once

#include <limits>

#include "correlation/correlate.hpp"
#include "correlation/maximum.hpp"
#include "correlation/steps.hpp"

namespace mzkern::MZKERN_ISA::correlation {

template <class T>
struct BlockMeasures {
  Vec<T> lag, peak, pearson, symmetry_index;

  // With reference and ion exchanged.
  BlockMeasures mirrored() const { return {T(0) - lag, peak, pearson, symmetry_index}; }

  void write(int lane, Measures<T> target, Index place) const {
    target.lag[place] = lag[lane];
    target.peak[place] = peak[lane];
    target.pearson[place] = pearson[lane];
    target.symmetry_index[place] = symmetry_index[lane];
  }
};

// `scale` takes the correlogram to that of traces of unit length.
template <class T>
MZKERN_INLINE BlockMeasures<T> measures_of(const Maximum<T>& maximum, const SpectrumSums<T>& sums,
                                           Vec<T> scale, double dt) {
  const Mask<T> usable = sums.real.total == sums.real.total;  // NaN in either trace ends here
  const auto reported = [&](Vec<T> value) {
    return usable ? value : broadcast(std::numeric_limits<T>::quiet_NaN());
  };
  const auto within_one = [&](Vec<T> value) {
    return reported(min(max(value, broadcast<T>(-1)), broadcast<T>(1)));
  };
  const Vec<T> total = max(sums.magnitude.total, broadcast(std::numeric_limits<T>::min()));
  return {reported(maximum.lag * T(dt)), within_one(maximum.height * scale),
          within_one(sums.real.total * scale), within_one(sums.imaginary.total / total)};
}

}  // namespace mzkern::MZKERN_ISA::correlation
