// Cross-correlation of ion traces. The data is scans x ions; docs/correlation.md has definitions.
#pragma once

#include <span>

#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::correlation {

struct Settings {
  Index length;   // of the transform: a fast_length, at least twice the scans
  double cutoff;  // of the low-pass filter, in cycles a scan; infinite for none
  double dt;
  bool center;
};

// Where the results go: one value an ion or a pair, NaN if a trace is constant or not finite.
template <class T>
struct Measures {
  T *lag, *peak, *pearson, *symmetry_index;
};

// The data has at least one scan, and a reference has as many as the data.
template <Isa, class T>
struct Kernels {
  using Data = MatrixView<const T>;

  static void correlate(Data data, std::span<const double> reference, const Settings& settings,
                        Measures<T> measures, Executor& executor);

  // `values` is lags x ions, from lag 1 - scans to lag scans - 1.
  static void correlograms(Data data, std::span<const double> reference, const Settings& settings,
                           MatrixView<T> values, Executor& executor);

  // Ion j against reference i goes to place i * ions + j.
  static void all_pairs(Data data, const Settings& settings, Measures<T> measures,
                        Executor& executor);

  // Place k gets ions[k] against references[k]. Pairs of one reference should be adjacent.
  static void listed_pairs(Data data, std::span<const Index> references,
                           std::span<const Index> ions, const Settings& settings,
                           Measures<T> measures, Executor& executor);
};

}  // namespace mzkern::correlation
