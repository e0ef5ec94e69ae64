// The passes of a Transform that no Step takes part in, compiled once for all of their users.
#include "correlation/transform.hpp"

#include <bit>

namespace mzkern::MZKERN_ISA::correlation {
namespace {

template <Direction direction, int kRadix, class T>
[[gnu::noinline]] void run_groups(const Pass& pass, const std::complex<T>* __restrict twiddles,
                                  Complex<T>* __restrict data) {
  const Index stride = pass.stride;
  for (Index group = pass.groups; group > 0; --group) {
    for (Complex<T>* const end = data + stride; data < end; ++data) {
      Complex<T> x[kRadix];
#pragma GCC unroll 9
      for (int j = 0; j < kRadix; ++j) x[j] = data[j * stride];
      twiddled_butterfly<direction>(x, twiddles);
#pragma GCC unroll 9
      for (int j = 0; j < kRadix; ++j) data[j * stride] = x[j];
    }
    data += (kRadix - 1) * stride;
    twiddles += kRadix - 1;
  }
}

// Halves a folded real polynomial at one coefficient: `low` stays real, and `high` is complex.
template <class T>
MZKERN_INLINE void split_pair(Complex<T>& low, Complex<T>& high) {
  const Complex<T> early{low.re, high.re}, late{low.im, high.im};
  low = early + late;
  high = early - late;
}

template <class T>
MZKERN_INLINE void merge_pair(Complex<T>& low, Complex<T>& high) {
  const Complex<T> sum = low + high, difference = low - high;
  low = {sum.re, difference.re};
  high = {sum.im, difference.im};
}

// Two halvings at once spare a visit to the second-level cache. `size` is that of a quarter.
template <Direction direction, class T>
void run_two_halvings(Complex<T>* real, Index size) {
  for (Index t = 0; t < size; ++t) {
    Complex<T> a = real[t], b = real[t + size], c = real[t + 2 * size], d = real[t + 3 * size];
    if constexpr (direction == kInverse) merge_pair(a, b), merge_pair(a, c), merge_pair(b, d);
    if constexpr (direction == kForward) split_pair(a, c), split_pair(b, d), split_pair(a, b);
    real[t] = a, real[t + size] = b, real[t + 2 * size] = c, real[t + 3 * size] = d;
  }
}

}  // namespace

template <class T>
void Transform<T>::run_pass(Direction direction, const Pass& pass, Complex<T>* data) const {
  with_radix<2, 3, 4, 5, 6, 8>(pass, [&](auto radix, const std::complex<T>* twiddles) {
    if (direction == kForward) return run_groups<kForward, radix()>(pass, twiddles, data);
    run_groups<kInverse, radix()>(pass, twiddles, data);
  });
}

template <class T>
void Transform<T>::split(Complex<T>* bins) const {
  Complex<T>* const real = halves(bins).cyclic;
  Index size = plan_.length / 4;
  for (; size >= 4 * plan_.base; size /= 4) run_two_halvings<kForward>(real, size / 4);
  for (Index t = plan_.base; t < size; ++t) split_pair(real[t - plan_.base], real[t]);
  for (Index t = 0; t < plan_.base; ++t) {
    bins[t] = {real[t].re, Vec<T>{}};
    real[t] = {real[t].im, Vec<T>{}};
  }
}

template <class T>
void Transform<T>::merge(Complex<T>* bins) const {
  Complex<T>* const real = halves(bins).cyclic;
  for (Index t = 0; t < plan_.base; ++t) real[t] = {bins[t].re, real[t].re};
  const bool has_odd_halving = std::countr_zero(std::size_t(plan_.length / plan_.base)) % 2 != 0;
  Index size = has_odd_halving ? 2 * plan_.base : plan_.base;
  for (Index t = plan_.base; t < size; ++t) merge_pair(real[t - plan_.base], real[t]);
  for (; size < plan_.length / 4; size *= 4) run_two_halvings<kInverse>(real, size);
}

template class Transform<float>;
template class Transform<double>;

}  // namespace mzkern::MZKERN_ISA::correlation
