#include "unmixing/householder.hpp"

#include <cmath>
#include <limits>
#include <vector>

namespace mzkern::unmixing {

Reflection::Reflection(const double* vector, Index length)
    : loops_(vector_loops()), tail_(vector + 1), tail_length_(length - 1) {
  const double squared_norm = loops_.dot(vector, vector, length);
  head_ = -std::copysign(std::sqrt(squared_norm), vector[0]);
  first_ = vector[0] - head_;
  // A vector whose square underflows is zero for our purposes, and is left alone.
  constexpr double kLeast =
      std::numeric_limits<double>::min() / std::numeric_limits<double>::epsilon();
  scale_ = squared_norm > kLeast ? 1 / (head_ * first_) : 0.0;
}

void Reflection::apply(double* target) const {
  const double along = scale_ * (first_ * target[0] + loops_.dot(tail_, target + 1, tail_length_));
  target[0] += along * first_;
  loops_.add_scaled(along, tail_, target + 1, tail_length_);
}

ThinQr::ThinQr(ConstTile columns, Executor& executor)
    : q(columns.rows, columns.columns), r(columns.rows, columns.rows) {
  const Index count = columns.rows, length = columns.columns;
  const OwnedTile work(count, length);
  copy(columns, work);

  std::vector<Reflection> reflections;
  for (Index j = 0; j < count; ++j) {
    executor.checkpoint();
    const Reflection& reflection = reflections.emplace_back(&work(j, j), length - j);
    for (Index later = j + 1; later < count; ++later) reflection.apply(&work(later, j));
    std::copy_n(work.row(j), j, r.row(j));
    r(j, j) = reflection.head();
  }
  for (Index j = 0; j < count; ++j) {
    executor.checkpoint();
    q(j, j) = 1;
    for (Index i = j; i >= 0; --i) reflections[i].apply(&q(j, i));
  }
}

}  // namespace mzkern::unmixing
