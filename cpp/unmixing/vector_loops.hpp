// Dot products, scaling and sums of contiguous vectors.
#pragma once

#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::unmixing {

struct VectorLoops {
  double (*dot)(const double* a, const double* b, Index length);
  // target += scale * source
  void (*add_scaled)(double scale, const double* source, double* target, Index length);
  // target = factor * source; the two may be the same
  void (*scale)(double factor, const double* source, double* target, Index length);
};

template <Isa>
const VectorLoops& vector_loops_for();

inline const VectorLoops& vector_loops() {
  return *on_active_isa([](auto isa) { return &vector_loops_for<isa()>(); });
}

}  // namespace mzkern::unmixing
