// What is left of one ion's trace once another is subtracted, and how much of that is noise.
#pragma once

#include <span>

#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::ambient {

// Bins across the width at half height: they keep a peak's shape, and average away its noise.
inline constexpr double kBinsPerWidth = 8;
// Rounds of filling in drop-outs and fitting again; a third changes no fit by more than its noise.
inline constexpr int kRefits = 2;

// The columns of the result. All four are infinite unless the trace is a positive multiple.
enum Difference {
  kShape,  // the squared residual beyond the noise, as a share of the fitted trace's square
  kShapeError,
  kLag,  // without its sign, in widths at half height
  kLagError,
  kDifferences
};

// Traces are contiguous rows of one length, two scans or more.
struct Pairs {
  MatrixView<const float> traces;
  std::span<const float> limits;  // below which each trace drops out, to 0
  MatrixView<const float> models;
  std::span<const Index> trace_of, model_of;  // pairs that share a model should be neighbours
  std::span<const double> taps;               // of the smoothing
};

// Fits a factor and a baseline for the pairs from `first` to `end`.
template <Isa>
void compare_pairs(const Pairs& pairs, Index first, Index end, MatrixView<double> differences);

// Copies the columns `ions` into `rows`, each divided by its divisor.
template <Isa, class T>
void columns_to_rows(MatrixView<const T> values, std::span<const Index> ions,
                     std::span<const double> divisors, MatrixView<float> rows);

}  // namespace mzkern::ambient
