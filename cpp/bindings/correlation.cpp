// Binds the correlation kernel. Results have the data's type.
#include <algorithm>
#include <optional>

#include "bindings/support.hpp"
#include "correlation/correlate.hpp"
#include "correlation/plan.hpp"
#include "correlation/screen.hpp"

namespace mzkern::bindings::of_correlation {
namespace {

using namespace correlation;

void require(bool holds) {
  if (!holds) throw py::value_error("the arguments of the correlation kernel do not fit together");
}

// Calls run(kernels, executor) without the GIL.
template <class T, class Run>
void run_kernel(MatrixView<const T> data, const Settings& settings, int threads, Run&& run) {
  require(data.rows > 0 && settings.plan.length * settings.lanes >= 2 * data.rows);
  run_without_gil(threads, [&](Executor& executor) {
    with_kernels<T>(settings, [&](auto kernels) { run(kernels, executor); });
  });
}

// Allocates `count` of each measure, and has run(kernels, measures, executor) fill them.
template <class T, class Run>
py::tuple measure(MatrixView<const T> data, const Settings& settings, Index count, int threads,
                  Run&& run) {
  py::array_t<T> lag(count), peak(count), pearson(count), symmetry_index(count);
  const Measures<T> measures{lag.mutable_data(), peak.mutable_data(), pearson.mutable_data(),
                             symmetry_index.mutable_data()};
  run_kernel(data, settings, threads,
             [&](auto kernels, Executor& executor) { run(kernels, measures, executor); });
  return py::make_tuple(lag, peak, pearson, symmetry_index);
}

py::tuple correlate(const py::array& array, const py::array& trace_array, const Settings& settings,
                    int threads) {
  const auto trace = span_of<const double>(trace_array);
  return visit_float_matrix(array, [&]<class T>(MatrixView<const T> data) {
    require(std::ssize(trace) == data.rows);
    const auto run = [&](auto kernels, auto measures, Executor& executor) {
      const auto reference = reference_for(kernels, trace, settings, executor);
      kernels.correlate(data, reference, settings, measures, executor);
    };
    return measure(data, settings, data.columns, threads, run);
  });
}

void correlograms(const py::array& array, const py::array& trace_array, const Settings& settings,
                  const py::array& output, int threads) {
  const auto trace = span_of<const double>(trace_array);
  visit_float_matrix(array, [&]<class T>(MatrixView<const T> data) {
    const auto values = matrix_of<T>(output);
    require(std::ssize(trace) == data.rows && values.rows == 2 * data.rows - 1 &&
            values.columns == data.columns);
    run_kernel(data, settings, threads, [&](auto kernels, Executor& executor) {
      const auto reference = reference_for(kernels, trace, settings, executor);
      kernels.correlograms(data, reference, settings, values, executor);
    });
  });
}

py::tuple all_pairs(const py::array& array, const Settings& settings, int threads) {
  return visit_float_matrix(array, [&](auto data) {
    const auto run = [&](auto kernels, auto measures, Executor& executor) {
      kernels.all_pairs(data, settings, measures, executor);
    };
    return measure(data, settings, data.columns * data.columns, threads, run);
  });
}

// Gives None if all_pairs would be faster.
py::object near_pairs(const py::array& array, const Settings& settings, double cutoff,
                      Index filter_reach, int threads) {
  return visit_float_matrix(array, [&]<class T>(MatrixView<const T> data) -> py::object {
    require(settings.reach > 0 && settings.reach <= data.rows && filter_reach >= 0);
    const auto plan =
        NearPlan::choose(data.rows, data.columns, settings.reach, filter_reach, cutoff);
    if (!plan || settings.lanes > 1) return py::none();
    const auto run = [&](auto kernels, auto measures, Executor& executor) {
      if constexpr (requires { kernels.near_pairs(data, settings, *plan, measures, executor); }) {
        kernels.near_pairs(data, settings, *plan, measures, executor);
      }
    };
    return measure(data, settings, data.columns * data.columns, threads, run);
  });
}

py::tuple listed_pairs(const py::array& array, const py::array& reference_array,
                       const py::array& ion_array, const Settings& settings, int threads) {
  const auto references = span_of<const Index>(reference_array);
  const auto ions = span_of<const Index>(ion_array);
  return visit_float_matrix(array, [&](auto data) {
    const auto exists = [&](Index ion) { return 0 <= ion && ion < data.columns; };
    require(references.size() == ions.size() && std::ranges::all_of(references, exists) &&
            std::ranges::all_of(ions, exists));
    const auto run = [&](auto kernels, auto measures, Executor& executor) {
      kernels.listed_pairs(data, references, ions, settings, measures, executor);
    };
    return measure(data, settings, std::ssize(ions), threads, run);
  });
}

py::object screen(const py::array& array, bool center, double threshold, Index max_pairs,
                  int threads) {
  std::optional<PairList> list = visit_float_matrix(array, [&](auto data) {
    require(data.rows > 0);
    return run_without_gil(threads, [&](Executor& executor) {
      return on_active_isa([&](auto isa) {
        return screen_pairs<isa()>(data, center, threshold, max_pairs, executor);
      });
    });
  });
  if (!list) return py::none();
  return py::make_tuple(to_numpy(std::move(list->references)), to_numpy(std::move(list->ions)));
}

}  // namespace

void bind(py::module_ module) {
  py::class_<Settings>(module, "Settings").def(py::init<Index, int, double, double, bool, Index>());
  module.def("fast_length", &fast_length);
  module.def("lanes_for", &lanes_for);
  module.def("correlate", &correlate);
  module.def("correlograms", &correlograms);
  module.def("all_pairs", &all_pairs);
  module.def("near_pairs", &near_pairs);
  module.def("listed_pairs", &listed_pairs);
  module.def("screen_pairs", &screen);
}

}  // namespace mzkern::bindings::of_correlation
