// What happens to each bin between the forward and the inverse transform; see Transform::run.
#pragma once

#include <limits>

#include "correlation/butterflies.hpp"
#include "correlation/correlate.hpp"
#include "correlation/traces.hpp"

namespace mzkern::MZKERN_ISA::correlation {

using namespace mzkern::correlation;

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

// Over the unfiltered cross spectrum P: the sums of Re P, |Im P| and |P|.
template <class T>
struct SpectrumSums {
  CompensatedSum<T> real, imaginary, magnitude;

  MZKERN_INLINE void add(Vec<T> to_real, Vec<T> to_imaginary, Vec<T> to_magnitude) {
    real.add(to_real);
    imaginary.add(to_imaginary);
    magnitude.add(to_magnitude);
  }
};

// Forms the filtered cross spectrum, and adds it, unfiltered, to the sums.
template <class T>
struct Product {
  const ReferenceBin<T>* reference;
  const T* gains;
  SpectrumSums<T>* sums;
  Vec<T> real{}, imaginary{}, total{};

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T> bin, Vec<T> bin_magnitude) {
    const Complex<T> cross = bin.times(reference[index].re, reference[index].im);
    real += cross.re;
    imaginary += abs(cross.im);
    total += bin_magnitude * reference[index].magnitude;
    return cross * gains[index];
  }

  MZKERN_INLINE void finish() const { sums->add(real, imaginary, total); }
};

// From traces to correlograms. Meanwhile it fetches the next block, a cache line a bin.
template <class T>
struct CorrelateStep {
  static constexpr bool kAfterForward = true, kBeforeInverse = true;
  Product<T> product;
  Lookahead<T> next_block;

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T> bin) {
    next_block.fetch(index);
    return product(index, bin, magnitude(bin));
  }
  MZKERN_INLINE void finish() const { product.finish(); }
};

// From traces to a spectrum that is kept, with its magnitudes.
template <class T>
struct KeepStep {
  static constexpr bool kAfterForward = true, kBeforeInverse = false;
  Vec<T>* magnitudes;

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T> bin) const {
    magnitudes[index] = magnitude(bin);
    return bin;
  }
  void finish() const {}
};

// From a kept spectrum to correlograms.
template <class T>
struct CorrelateKeptStep {
  static constexpr bool kAfterForward = false, kBeforeInverse = true;
  Product<T> product;
  const Complex<T>* spectrum;
  const Vec<T>* magnitudes;

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T>) {
    return product(index, spectrum[index], magnitudes[index]);
  }
  MZKERN_INLINE void finish() const { product.finish(); }
};

}  // namespace mzkern::MZKERN_ISA::correlation
