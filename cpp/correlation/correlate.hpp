// Cross-correlation of ion traces. The data is scans x ions; docs/correlation.md has definitions.
#pragma once

#include <span>
#include <stdexcept>
#include <vector>

#include "correlation/near_plan.hpp"
#include "correlation/plan.hpp"
#include "runtime/buffer.hpp"
#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::correlation {

// All that does not depend on the data. Calls only read it, so they may share one.
struct Settings {
  static constexpr Index kEveryLag = Index{1} << 62;

  // `length` is a fast_length of at least twice the scans. `cutoff` is as in lowpass_gains.
  // `lanes` is how many of them one trace takes, from lanes_for.
  Settings(Index length, int lanes, double cutoff, double dt, bool center, Index reach = kEveryLag)
      : lanes(lanes),
        plan(length / lanes),
        gains(lowpass_gains(plan, lanes, cutoff)),
        dt(dt),
        center(center),
        reach(reach) {}

  int lanes;
  Plan plan;  // for the scans of one lane
  std::vector<double> gains;
  double dt;
  bool center;
  Index reach;  // the maximum is sought among the lags that are nearer to zero than this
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

// One ion a lane. The data has at least one scan, and a reference has as many as the data.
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

  // The same for few lags. The plan has the filter and the reach, so the settings need neither.
  static void near_pairs(Data data, const Settings& settings, const NearPlan& plan,
                         Measures<T> measures, Executor& executor);

  // Place k gets ions[k] against references[k]. Pairs of one reference should be adjacent.
  static void listed_pairs(Data data, std::span<const Index> references,
                           std::span<const Index> ions, const Settings& settings,
                           Measures<T> measures, Executor& executor);
};

// The same with one trace at a time, spread over all lanes.
template <Isa, class T>
struct SpreadKernels {
  using Data = MatrixView<const T>;
  using Reference = std::span<const double>;

  static void correlate(Data data, Reference reference, const Settings& settings,
                        Measures<T> measures, Executor& executor);
  static void correlograms(Data data, Reference reference, const Settings& settings,
                           MatrixView<T> values, Executor& executor);
  static void all_pairs(Data data, const Settings& settings, Measures<T> measures,
                        Executor& executor);
  static void listed_pairs(Data data, std::span<const Index> references,
                           std::span<const Index> ions, const Settings& settings,
                           Measures<T> measures, Executor& executor);
};

// Idle lanes cost memory, and time once it outgrows the caches. So the one reference of many ions
// is best left to the narrowest vectors.
template <Isa isa, class T>
auto reference_for(Kernels<isa, T>, std::span<const double> trace, const Settings& settings,
                   Executor& executor) {
  constexpr Isa kNarrowest = isa == Isa::neon ? Isa::neon : Isa::baseline;
  return Kernels<kNarrowest, T>::reference_from(trace, settings, executor);
}

template <Isa isa, class T>
auto reference_for(SpreadKernels<isa, T>, std::span<const double> trace, const Settings&,
                   Executor&) {
  return trace;
}

// Calls call(kernels) with those that the settings are for.
template <class T, class Call>
void with_kernels(const Settings& settings, Call&& call) {
  on_active_isa([&](auto isa) {
    if (settings.lanes == 1) return call(Kernels<isa(), T>{});
    if (settings.lanes * int{sizeof(T)} != vector_bytes<isa()>()) {
      throw std::invalid_argument("the settings are for another type or instruction set");
    }
    call(SpreadKernels<isa(), T>{});
  });
}

}  // namespace mzkern::correlation
