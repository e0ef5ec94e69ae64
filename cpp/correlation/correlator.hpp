// Correlates one block of ions with one reference: transform, product, filter, inverse, maximum.
#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "correlation/correlate.hpp"
#include "correlation/maximum.hpp"
#include "correlation/traces.hpp"
#include "correlation/transform.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::MZKERN_ISA::correlation {

// One bin of a reference of unit length, conjugated and weighted for the inverse transform.
template <class T>
struct ReferenceBin {
  T re, im;
  T magnitude;  // weighted for the one-sided spectrum
};

template <class T>
struct BlockMeasures {
  Vec<T> lag, peak, pearson, symmetry_index;
};

template <class T>
MZKERN_INLINE Vec<T> magnitude(Complex<T> z) {
#if defined(__AVX512F__)
  // The square-root instruction would take as long as the whole transform. Instead a series in
  // its error takes a 14-bit estimate to full precision. The estimate needs a square above zero.
  const Vec<T> square = z.re * z.re + std::numeric_limits<T>::min() + z.im * z.im;
  Vec<T> inverse;
  if constexpr (sizeof(T) == 4) {
    inverse = _mm512_maskz_rsqrt14_ps(0xffff, square);
  } else {
    inverse = _mm512_maskz_rsqrt14_pd(0xff, square);
  }
  const Vec<T> root = square * inverse, error = T(1) - root * inverse;
  if constexpr (sizeof(T) == 4) return root + root * error * T(0.5);
  return root + root * error * (T(0.5) + error * (T(0.375) + error * T(0.3125)));
#else
  return sqrt(z.re * z.re + z.im * z.im);
#endif
}

// What all threads of a call share.
template <class T>
struct Setup {
  Setup(const Plan& plan, const Settings& settings, Executor& executor)
      : settings(settings), transform(plan, executor), gains(plan.bins()) {
    // Smaller gains change nothing, and would lead to slow subnormal numbers.
    constexpr double kLeastExponent = -2 * std::numeric_limits<T>::digits;
    for (Index bin = 0; bin < plan.bins(); ++bin) {
      const double ratio = plan.frequencies[bin] / (plan.length * settings.cutoff);
      const double exponent = -ratio * ratio / 2;
      gains[bin] = exponent < kLeastExponent ? 0 : std::exp2(exponent);
    }
  }

  Settings settings;
  Transform<T> transform;
  std::vector<T> gains;  // of the low-pass filter, one a bin
};

// One thread's working memory, and the steps that use it.
template <class T>
class Correlator {
 public:
  Correlator(const Setup<T>& setup, MatrixView<const T> data)
      : setup_(setup),
        plan_(setup.transform.plan()),
        data_(data),
        bins_(plan_.bins()),
        stretch_maxima_(ceil_div(plan_.length / 4, kStretch)) {}

  // Correlates a block with one reference. No spectrum outlives its stay in the cache.
  void correlate(const Block<T>& block, const ReferenceBin<T>* reference) {
    load(block, bins_.data());
    sums_ = {};
    setup_.transform.template run<true, true>(bins_.data(), [&](Index first, Index count) {
      multiply(bins_.data(), reference, first, count,
               [](Index, Complex<T> bin) { return magnitude(bin); });
    });
  }

  // Transforms a block, to correlate it with several references or to make references of it.
  void keep(const Block<T>& block) {
    if (kept_.size() == 0) {
      kept_ = Buffer<Complex<T>>(plan_.bins());
      magnitudes_ = Buffer<Vec<T>>(plan_.bins());
    }
    load(block, kept_.data());
    setup_.transform.template run<true, false>(kept_.data(), [&](Index first, Index count) {
      for (Index bin = first; bin < first + count; ++bin) magnitudes_[bin] = magnitude(kept_[bin]);
    });
  }

  void correlate_kept(const ReferenceBin<T>* reference) {
    sums_ = {};
    setup_.transform.template run<false, true>(bins_.data(), [&](Index first, Index count) {
      multiply(kept_.data(), reference, first, count,
               [&](Index bin, Complex<T>) { return magnitudes_[bin]; });
    });
  }

  // Writes one lane of the kept block as a reference.
  template <class Target>
  void make_reference(int lane, ReferenceBin<Target>* reference) const {
    const T unit = inverse_norms_[lane] / plan_.length;
    for (Index bin = 0; bin < plan_.bins(); ++bin) {
      const T weight = plan_.holds_conjugate_of(bin) ? unit : 2 * unit;
      const bool is_own_conjugate = plan_.frequencies[bin] == 0 ||  //
                                    plan_.frequencies[bin] == plan_.length / 2;
      reference[bin] = {Target(kept_[bin].re[lane] * weight), Target(-kept_[bin].im[lane] * weight),
                        Target(magnitudes_[bin][lane] * (is_own_conjugate ? 2 * unit : weight))};
    }
  }

  // The measures of the last correlation.
  BlockMeasures<T> measures() {
    const Maximum<T> maximum = find_maximum(correlogram(), stretch_maxima_.data());
    const Mask<T> usable = sums_.real.total == sums_.real.total;  // NaN in either trace ends here
    const auto reported = [&](Vec<T> value) {
      return usable ? value : broadcast(std::numeric_limits<T>::quiet_NaN());
    };
    const auto within_one = [&](Vec<T> value) {
      return reported(min(max(value, broadcast<T>(-1)), broadcast<T>(1)));
    };
    const Vec<T> total = max(sums_.magnitude.total, broadcast(std::numeric_limits<T>::min()));
    return {
        reported(maximum.lag * T(setup_.settings.dt)), within_one(maximum.height * inverse_norms_),
        within_one(sums_.real.total * inverse_norms_), within_one(sums_.imaginary.total / total)};
  }

  // Calls take(lag, values) for every lag of the last correlation.
  template <class Take>
  void for_each_lag(Take&& take) const {
    correlogram().for_each_lag(
        0, plan_.length / 4, [&](Index lag, Vec<T> values) { take(lag, values * inverse_norms_); });
  }

 private:
  // Over the unfiltered cross spectrum P: the sums of Re P, |Im P| and |P|.
  struct Sums {
    CompensatedSum<T> real, imaginary, magnitude;
  };

  Correlogram<T> correlogram() const { return {setup_.transform.halves(bins_.data()), data_.rows}; }

  // Puts the standardised traces in both halves. Dividing by their lengths waits for the results.
  void load(const Block<T>& block, Complex<T>* bins) {
    const Halves<T> halves = setup_.transform.halves(bins);
    const Index count = data_.rows, pairs = halves.pairs;
    Vec<T>* const scans = reinterpret_cast<Vec<T>*>(halves.negacyclic);
    const Standardiser<T> standardise = read_block(data_, block, setup_.settings.center, scans);
    const Vec<T> squares = accurate_sum<T>(pairs, [&](Index t) {
      const Vec<T> early = t < count ? standardise(scans[t]) : Vec<T>{};
      const Vec<T> late = t + pairs < count ? standardise(scans[t + pairs]) : Vec<T>{};
      halves.cyclic[t] = {early, late};
      return early * early + late * late;
    });
    std::copy_n(halves.cyclic, pairs, halves.negacyclic);
    inverse_norms_ = T(1) / sqrt(squares);
  }

  // Forms a range of the filtered cross spectrum, and adds it, unfiltered, to the sums.
  template <class MagnitudeOf>
  void multiply(const Complex<T>* spectrum, const ReferenceBin<T>* reference, Index first,
                Index count, MagnitudeOf&& magnitude_of) {
    Complex<T>* const filtered = bins_.data();
    const T* const gains = setup_.gains.data();
    Vec<T> real{}, imaginary{}, total{};
    for (Index bin = first; bin < first + count; ++bin) {
      const Complex<T> own = {spectrum[bin].re, spectrum[bin].im};
      const Complex<T> product = own.times(reference[bin].re, reference[bin].im);
      real += product.re;
      imaginary += abs(product.im);
      total += magnitude_of(bin, own) * reference[bin].magnitude;
      filtered[bin] = product * gains[bin];
    }
    sums_.real.add(real);
    sums_.imaginary.add(imaginary);
    sums_.magnitude.add(total);
  }

  const Setup<T>& setup_;
  const Plan& plan_;
  MatrixView<const T> data_;
  Buffer<Complex<T>> bins_, kept_;
  Buffer<Vec<T>> magnitudes_, stretch_maxima_;
  Vec<T> inverse_norms_{};
  Sums sums_;
};

}  // namespace mzkern::MZKERN_ISA::correlation
