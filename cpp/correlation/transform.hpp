// Carries out a Plan in place, on one trace a lane.
#pragma once

#include <complex>
#include <type_traits>
#include <vector>

#include "correlation/butterflies.hpp"
#include "correlation/plan.hpp"
#include "runtime/executor.hpp"

namespace mzkern::MZKERN_ISA::correlation {

using namespace mzkern::correlation;

// Splits one polynomial into kRadix, or merges them, at one coefficient.
template <Direction direction, class T, int kRadix>
MZKERN_INLINE void twiddled_butterfly(Complex<T> (&x)[kRadix], const std::complex<T>* twiddles) {
  if constexpr (direction == kInverse) butterfly<direction>(x);
#pragma GCC unroll 9
  for (int j = 1; j < kRadix; ++j) {
    x[j] = turn<direction>(x[j], twiddles[j - 1].real(), twiddles[j - 1].imag());
  }
  if constexpr (direction == kForward) butterfly<direction>(x);
}

template <Direction direction, int kRadix, class T>
[[gnu::noinline]] void run_pass(const Pass& pass, const std::complex<T>* __restrict twiddles,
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

// The last forward pass, the step on each bin and the first inverse pass, without leaving the
// registers. The step is a copy, so that what it adds up can stay in registers too.
template <int kRadix, class T, class Step>
[[gnu::noinline]] void run_leaf(const Branch& leaf, const std::complex<T>* twiddles,
                                Complex<T>* bins, const Step& shared_step) {
  Step step = shared_step;
  for (Index first = leaf.first, end = first + leaf.size; first < end; first += kRadix) {
    Complex<T> x[kRadix] = {};
    if constexpr (Step::kAfterForward) {
#pragma GCC unroll 9
      for (int j = 0; j < kRadix; ++j) x[j] = bins[first + j];
      twiddled_butterfly<kForward>(x, twiddles);
    }
#pragma GCC unroll 9
    for (int j = 0; j < kRadix; ++j) x[j] = step(first + j, x[j]);
    if constexpr (Step::kBeforeInverse) twiddled_butterfly<kInverse>(x, twiddles);
#pragma GCC unroll 9
    for (int j = 0; j < kRadix; ++j) bins[first + j] = x[j];
    twiddles += kRadix - 1;
  }
  step.finish();
}

// A real sequence of length L is held folded, as L / 2 pairs (x[t], x[t + L / 2]).
//
// A trace fills at most half of the transform's length, so both parts of its first split are the
// trace itself: it goes, folded, into both `cyclic` and `negacyclic`. The inverse stops short of
// the last merge: lag t is cyclic[t] + negacyclic[t], and lag t - length / 2 is their difference.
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

  Halves<T> halves(Complex<T>* bins) const {
    const Index pairs = plan_.length / 4;
    return {bins + plan_.base, bins + plan_.base + pairs, pairs};
  }

  // Goes from the halves to the spectrum if Step::kAfterForward, replaces each bin by
  // step(index, bin), and goes from the spectrum to the halves if Step::kBeforeInverse.
  // Each leaf has its own copy of the step, and ends by calling its finish().
  template <class Step>
  void run(Complex<T>* bins, const Step& step) const {
    if constexpr (Step::kAfterForward) split(bins);
    for (const Branch& branch : plan_.branches) descend(branch, bins, step);
    if constexpr (Step::kBeforeInverse) merge(bins);
  }

 private:
  // A branch this large takes about a millisecond, so a look at the clock is not felt.
  static constexpr Index kBinsBetweenCheckpoints = 1 << 14;

  template <class Step>
  [[gnu::noinline]] void descend(const Branch& branch, Complex<T>* bins, const Step& step) const {
    if (branch.size >= kBinsBetweenCheckpoints) executor_.checkpoint();
    const bool is_leaf = branch.children.empty();
    const Index outer_passes = std::ssize(branch.passes) - is_leaf;
    if constexpr (Step::kAfterForward) {
      for (Index k = 0; k < outer_passes; ++k) run<kForward>(branch.passes[k], bins + branch.first);
    }
    for (const Branch& child : branch.children) descend(child, bins, step);
    if (is_leaf) {
      const Pass& last = branch.passes.back();
      with_radix<8, 9>(last, [&](auto radix, const std::complex<T>* twiddles) {
        run_leaf<radix()>(branch, twiddles, bins, step);
      });
    }
    if constexpr (Step::kBeforeInverse) {
      for (Index k = outer_passes; k-- > 0;) run<kInverse>(branch.passes[k], bins + branch.first);
    }
  }

  template <Direction direction>
  [[gnu::noinline]] void run(const Pass& pass, Complex<T>* data) const {
    with_radix<2, 3, 4, 5, 6, 8>(pass, [&](auto radix, const std::complex<T>* twiddles) {
      run_pass<direction, radix()>(pass, twiddles, data);
    });
  }

  // Calls call(radix, twiddles) with the radix of the pass, one of kRadices, as a constant.
  template <int... kRadices, class Call>
  MZKERN_INLINE void with_radix(const Pass& pass, Call&& call) const {
    const std::complex<T>* const twiddles = twiddles_.data() + pass.first_twiddle;
    ((pass.radix == kRadices ? call(std::integral_constant<int, kRadices>{}, twiddles) : void()),
     ...);
  }

  // Splits the cyclic half again and again into a real half and a complex branch.
  [[gnu::noinline]] void split(Complex<T>* bins) const {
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

  // Undoes split, but for a factor that the weights of the bins make up for.
  [[gnu::noinline]] void merge(Complex<T>* bins) const {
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

  const Plan& plan_;
  Executor& executor_;
  std::vector<std::complex<T>> twiddles_;
};

}  // namespace mzkern::MZKERN_ISA::correlation
