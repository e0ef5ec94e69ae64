// Dot products and Householder reflections of contiguous vectors, and a QR factorisation by them.
#pragma once

#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

struct VectorLoops {
  double (*dot)(const double* a, const double* b, Index length);
  // target += scale * source
  void (*add_scaled)(double scale, const double* source, double* target, Index length);
};

template <Isa>
const VectorLoops& vector_loops_for();

inline const VectorLoops& vector_loops() {
  return *on_active_isa([](auto isa) { return &vector_loops_for<isa()>(); });
}

// The reflection that turns a vector into (head, 0, 0, ...). It reads the vector's tail in place.
class Reflection {
 public:
  Reflection(const double* vector, Index length);

  double head() const { return head_; }
  void apply(double* target) const;

 private:
  const VectorLoops& loops_;
  const double* tail_;
  Index tail_length_;
  double head_, first_, scale_;
};

// A = Q R for a matrix with at least as many rows as columns. Every tile holds columns as rows.
struct ThinQr {
  ThinQr(ConstTile columns, Executor& executor);

  OwnedTile q, r;
};

}  // namespace mzkern::unmixing
