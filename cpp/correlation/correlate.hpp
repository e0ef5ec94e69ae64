// Cross-correlation of ion traces. The data is scans x ions; docs/correlation.md has definitions.
#pragma once

#include <span>
#include <vector>

#include "correlation/plan.hpp"
#include "runtime/buffer.hpp"
#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::correlation {

// All that does not depend on the data. Calls only read it, so they may share one.
struct Settings {
  // `length` is a fast_length of at least twice the scans. `cutoff` is as in lowpass_gains.
  Settings(Index length, double cutoff, double dt, bool center)
      : plan(length), gains(lowpass_gains(plan, cutoff)), dt(dt), center(center) {}

  Plan plan;
  std::vector<double> gains;
  double dt;
  bool center;
};

// One bin of a reference of unit length, conjugated and weighted for the inverse transform.
template <class T>
struct ReferenceBin {
  T re, im;
  T magnitude;  // weighted for the one-sided spectrum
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

  using Reference = Buffer<ReferenceBin<T>>;

  // This works in double precision, since float32 may not hold the trace's values.
  static Reference reference_from(std::span<const double> trace, const Settings& settings,
                                  Executor& executor);

  static void correlate(Data data, const Reference& reference, const Settings& settings,
                        Measures<T> measures, Executor& executor);

  // `values` is lags x ions, from lag 1 - scans to lag scans - 1.
  static void correlograms(Data data, const Reference& reference, const Settings& settings,
                           MatrixView<T> values, Executor& executor);

  // Ion j against reference i goes to place i * ions + j.
  static void all_pairs(Data data, const Settings& settings, Measures<T> measures,
                        Executor& executor);

  // Place k gets ions[k] against references[k]. Pairs of one reference should be adjacent.
  static void listed_pairs(Data data, std::span<const Index> references,
                           std::span<const Index> ions, const Settings& settings,
                           Measures<T> measures, Executor& executor);
};

// Idle lanes cost memory, and time once it outgrows the caches. So a lone reference, and a few
// long traces, are best left to the kernels with the narrowest vectors.
#if defined(__aarch64__)
template <class T>
using NarrowKernels = Kernels<Isa::neon, T>;
#else
template <class T>
using NarrowKernels = Kernels<Isa::baseline, T>;
#endif

// Calls call(kernels) with the Kernels that suit the data.
template <class T, class Call>
void with_kernels(MatrixView<const T> data, Call&& call) {
  constexpr Index kLongTrace = 16384, kFewIons = 32 / sizeof(T);  // two narrow vectors
  if (data.rows > kLongTrace && data.columns <= kFewIons) return call(NarrowKernels<T>{});
  on_active_isa([&](auto isa) { call(Kernels<isa(), T>{}); });
}

}  // namespace mzkern::correlation
