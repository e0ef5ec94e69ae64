#include "unmixing/poisson.hpp"

#include <numbers>

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;

// Keeps the ratio finite where a start has no component for a value.
constexpr double kLeastModel = 1e-150;

// The natural logarithm of normal numbers, to a few units in the last place; finite at zero.
// With v = 2^e f and f near 1, log f = 2 atanh(s) for s = (f - 1) / (f + 1), and |s| < 0.172.
MZKERN_INLINE Doubles logarithm(Doubles v) {
  using Bits = Vec<std::uint64_t>;
  constexpr int kFractionBits = 52;
  constexpr double kTwoTo52 = 0x1p52, kBias = 1023;
  const Bits one = (Bits)broadcast(1.0), root_half = (Bits)broadcast(std::numbers::sqrt2 / 2);
  const Bits biased = ((Bits)v + (one - root_half)) >> kFractionBits;
  const Doubles f = (Doubles)((Bits)v + one - (biased << kFractionBits));
  const Doubles e = (Doubles)(biased | (Bits)broadcast(kTwoTo52)) - (kTwoTo52 + kBias);

  constexpr int kTerms = 9;
  const Doubles s = (f - 1.0) / (f + 1.0), square = s * s;
  Doubles series = broadcast(2.0 / (2 * kTerms + 1));
#pragma GCC unroll 16
  for (int term = kTerms - 1; term >= 0; --term) series = series * square + 2.0 / (2 * term + 1);
  return e * std::numbers::ln2 + s * series;
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
double divide_by_model(const double* values, double* model, Index count) {
  using namespace MZKERN_ISA;
  using namespace MZKERN_ISA::doubles;
  Doubles sum{};
  for_each_vector(count, [&](Index offset, Index lanes) MZKERN_INLINED {
    const Doubles m = max(load_first(model + offset, lanes), broadcast(kLeastModel));
    const Doubles x = load_first(values + offset, lanes);
    const Doubles ratio = x / m;
    store_first(model + offset, lanes, ratio);
    sum += x * (logarithm(ratio) - 1.0);
  });
  return total(sum);
}

template double divide_by_model<MZKERN_ISA::kIsa>(const double*, double*, Index);

}  // namespace mzkern::unmixing
