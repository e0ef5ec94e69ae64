// Householder reflections, and a QR factorisation by them.
#pragma once

#include "runtime/executor.hpp"
#include "unmixing/tile.hpp"
#include "unmixing/vector_loops.hpp"

namespace mzkern::unmixing {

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
