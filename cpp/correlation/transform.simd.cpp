// The passes of a Transform that no Step takes part in, compiled once for all of their users.
#include "correlation/transform.hpp"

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
  for (Index size = plan_.length / 8; size >= plan_.base; size /= 2) {
    for (Index t = 0; t < size; ++t) {
      const Vec<T> a = real[t].re, b = real[t + size].re, c = real[t].im, d = real[t + size].im;
      real[t] = {a + c, b + d};
      real[t + size] = {a - c, b - d};
    }
  }
  for (Index t = 0; t < plan_.base; ++t) {
    bins[t] = {real[t].re, Vec<T>{}};
    real[t] = {real[t].im, Vec<T>{}};
  }
}

template <class T>
void Transform<T>::merge(Complex<T>* bins) const {
  Complex<T>* const real = halves(bins).cyclic;
  for (Index t = 0; t < plan_.base; ++t) real[t] = {bins[t].re, real[t].re};
  for (Index size = plan_.base; size <= plan_.length / 8; size *= 2) {
    for (Index t = 0; t < size; ++t) {
      const Complex<T> sum = real[t] + real[t + size], difference = real[t] - real[t + size];
      real[t] = {sum.re, difference.re};
      real[t + size] = {sum.im, difference.im};
    }
  }
}

template class Transform<float>;
template class Transform<double>;

}  // namespace mzkern::MZKERN_ISA::correlation
