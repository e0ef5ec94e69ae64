#include "unmixing/vector_loops.hpp"

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;

double dot(const double* a, const double* b, Index length) {
  constexpr int kChains = 4;  // hides the latency of a multiply-add
  Doubles sums[kChains] = {};
  Index done = 0;
  for (; done + kChains * kWidth <= length; done += kChains * kWidth) {
    MZKERN_UNROLL for (int v = 0; v < kChains; ++v) {
      sums[v] += load(a + done + v * kWidth) * load(b + done + v * kWidth);
    }
  }
  Doubles sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  for_each_vector(length - done, [&](Index offset, Index lanes) {
    sum += load_first(a + done + offset, lanes) * load_first(b + done + offset, lanes);
  });
  return total(sum);
}

void add_scaled(double scale, const double* source, double* target, Index length) {
  for (Index i = 0; i < length; ++i) target[i] += scale * source[i];
}

void scale(double factor, const double* source, double* target, Index length) {
  for_each_vector(length, [=](Index offset, Index lanes) {
    store_first(target + offset, lanes, factor * load_first(source + offset, lanes));
  });
}

constexpr unmixing::VectorLoops kLoops{dot, add_scaled, scale};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const VectorLoops& vector_loops_for() {
  return MZKERN_ISA::kLoops;
}

template const VectorLoops& vector_loops_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
