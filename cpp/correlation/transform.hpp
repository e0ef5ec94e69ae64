// Carries out a Plan in place, on one trace a lane.
#pragma once

#include <complex>
#include <vector>

#include "correlation/butterflies.hpp"
#include "correlation/plan.hpp"
#include "runtime/executor.hpp"

namespace mzkern::MZKERN_ISA::correlation {

using namespace mzkern::correlation;

template <Direction direction, int kRadix, class T>
void run_pass(const Pass& pass, const std::complex<T>* __restrict twiddles,
              Complex<T>* __restrict data) {
  const Index stride = pass.stride;
  for (Index group = pass.groups; group > 0; --group) {
    for (Complex<T>* const end = data + stride; data < end; ++data) {
      Complex<T> x[kRadix];
#pragma GCC unroll 8
      for (int j = 0; j < kRadix; ++j) {
        x[j] = {data[j * stride].re, data[j * stride].im};
        if (direction == kForward && j > 0) {
          x[j] = x[j].times(twiddles[j - 1].real(), twiddles[j - 1].imag());
        }
      }
      butterfly<direction>(x);
#pragma GCC unroll 8
      for (int j = 0; j < kRadix; ++j) {
        if (direction == kInverse && j > 0) {
          x[j] = x[j].times(twiddles[j - 1].real(), -twiddles[j - 1].imag());
        }
        data[j * stride].re = x[j].re;
        data[j * stride].im = x[j].im;
      }
    }
    data += (kRadix - 1) * stride;
    twiddles += kRadix - 1;
  }
}

// A real sequence of length L is held folded, as L / 2 pairs (x[t], x[t + L / 2]).
//
// A trace fills at most half of the transform's length, so both parts of its first split are the
// trace itself: it goes, folded, into both `cyclic` and `negacyclic`. The inverse stops short of
// the last merge, so lag t is cyclic[t] + negacyclic[t], and lag t - length / 2 is their
// difference.
template <class T>
struct Halves {
  Complex<T>* cyclic;
  Complex<T>* negacyclic;
  Index pairs;  // in each: a quarter of the length
};

template <class T>
class Transform {
 public:
  Transform(const Plan& plan, Executor& executor)
      : plan_(plan), executor_(executor), twiddles_(plan.twiddles.begin(), plan.twiddles.end()) {}

  const Plan& plan() const { return plan_; }

  Halves<T> halves(Complex<T>* bins) const {
    const Index pairs = plan_.length / 4;
    return {bins + plan_.odd_part, bins + plan_.odd_part + pairs, pairs};
  }

  // Goes from the halves to the spectrum if kThere, and from the spectrum to the halves if kBack.
  // In between, visit(first, count) gets each range of the spectrum while it is in the cache.
  template <bool kThere, bool kBack, class Visit>
  void run(Complex<T>* bins, Visit&& visit) const {
    if constexpr (kThere) split(bins);
    for (const Branch& branch : plan_.branches) descend<kThere, kBack>(branch, bins, visit);
    if constexpr (kBack) merge(bins);
  }

 private:
  // A branch this large takes about a millisecond, so a look at the clock is not felt.
  static constexpr Index kBinsBetweenCheckpoints = 1 << 14;

  template <bool kThere, bool kBack, class Visit>
  void descend(const Branch& branch, Complex<T>* bins, Visit& visit) const {
    if (branch.size >= kBinsBetweenCheckpoints) executor_.checkpoint();
    if constexpr (kThere) run_passes<kForward>(branch, bins);
    if (branch.children.empty()) visit(branch.first, branch.size);
    for (const Branch& child : branch.children) descend<kThere, kBack>(child, bins, visit);
    if constexpr (kBack) run_passes<kInverse>(branch, bins);
  }

  template <Direction direction>
  [[gnu::noinline]] void run_passes(const Branch& branch, Complex<T>* bins) const {
    const Index count = std::ssize(branch.passes);
    Complex<T>* const data = bins + branch.first;
    for (Index step = 0; step < count; ++step) {
      const Pass& pass = branch.passes[direction == kForward ? step : count - 1 - step];
      const std::complex<T>* const twiddles = twiddles_.data() + pass.first_twiddle;
      if (pass.radix == 8) run_pass<direction, 8>(pass, twiddles, data);
      if (pass.radix == 5) run_pass<direction, 5>(pass, twiddles, data);
      if (pass.radix == 4) run_pass<direction, 4>(pass, twiddles, data);
      if (pass.radix == 3) run_pass<direction, 3>(pass, twiddles, data);
      if (pass.radix == 2) run_pass<direction, 2>(pass, twiddles, data);
    }
  }

  // Splits the cyclic half again and again into a real half and a complex branch.
  void split(Complex<T>* bins) const {
    Complex<T>* const real = halves(bins).cyclic;
    for (Index size = plan_.length / 8; size >= plan_.odd_part; size /= 2) {
      for (Index t = 0; t < size; ++t) {
        const Vec<T> a = real[t].re, b = real[t + size].re, c = real[t].im, d = real[t + size].im;
        real[t] = {a + c, b + d};
        real[t + size] = {a - c, b - d};
      }
    }
    for (Index t = 0; t < plan_.odd_part; ++t) {
      bins[t] = {real[t].re, Vec<T>{}};
      real[t] = {real[t].im, Vec<T>{}};
    }
  }

  // Undoes split, but for a factor that the weights of the bins make up for.
  void merge(Complex<T>* bins) const {
    Complex<T>* const real = halves(bins).cyclic;
    for (Index t = 0; t < plan_.odd_part; ++t) real[t] = {bins[t].re, real[t].re};
    for (Index size = plan_.odd_part; size <= plan_.length / 8; size *= 2) {
      for (Index t = 0; t < size; ++t) {
        const Complex<T> sum = real[t] + real[t + size], difference = real[t] - real[t + size];
        real[t] = {sum.re, difference.re};
        real[t + size] = {sum.im, difference.im};
      }
    }
  }

  const Plan& plan_;
  Executor& executor_;
  std::vector<std::complex<T>> twiddles_;
};

}  // namespace mzkern::MZKERN_ISA::correlation
