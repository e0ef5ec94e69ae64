// A view of a matrix that someone else owns, in any memory order.
#pragma once

#include <cstdint>

namespace mzkern {

using Index = std::int64_t;

constexpr Index ceil_div(Index value, Index divisor) { return (value + divisor - 1) / divisor; }
constexpr Index round_up(Index value, Index multiple) {
  return ceil_div(value, multiple) * multiple;
}

// Strides count elements, and may be zero or negative.
template <class T>
struct MatrixView {
  T* data;
  Index rows, columns;
  Index row_stride, column_stride;

  T& operator()(Index row, Index column) const {
    return data[row * row_stride + column * column_stride];
  }
  MatrixView transposed() const { return {data, columns, rows, column_stride, row_stride}; }
};

}  // namespace mzkern
