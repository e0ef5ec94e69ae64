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

  // Where a half, seen as an array of T, holds that lane of x[t].
  Index element(Index t, int lane) const {
    return (t < pairs ? 2 * t : 2 * (t - pairs) + 1) * kLanes<T> + lane;
  }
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
      for (Index k = 0; k < outer_passes; ++k)
        run_pass(kForward, branch.passes[k], bins + branch.first);
    }
    for (const Branch& child : branch.children) descend(child, bins, step);
    if (is_leaf) {
      const Pass& last = branch.passes.back();
      with_radix<8, 9>(last, [&](auto radix, const std::complex<T>* twiddles) {
        run_leaf<radix()>(branch, twiddles, bins, step);
      });
    }
    if constexpr (Step::kBeforeInverse) {
      for (Index k = outer_passes; k-- > 0;)
        run_pass(kInverse, branch.passes[k], bins + branch.first);
    }
  }

  void run_pass(Direction direction, const Pass& pass, Complex<T>* data) const;

  // Calls call(radix, twiddles) with the radix of the pass, one of kRadices, as a constant.
  template <int... kRadices, class Call>
  MZKERN_INLINE void with_radix(const Pass& pass, Call&& call) const {
    const std::complex<T>* const twiddles = twiddles_.data() + pass.first_twiddle;
    ((pass.radix == kRadices ? call(std::integral_constant<int, kRadices>{}, twiddles) : void()),
     ...);
  }

  // Splits the cyclic half again and again into a real half and a complex branch.
  void split(Complex<T>* bins) const;

  // Undoes split, but for a factor that the weights of the bins make up for.
  void merge(Complex<T>* bins) const;

  const Plan& plan_;
  Executor& executor_;
  std::vector<std::complex<T>> twiddles_;
};

extern template class Transform<float>;
extern template class Transform<double>;

}  // namespace mzkern::MZKERN_ISA::correlation
