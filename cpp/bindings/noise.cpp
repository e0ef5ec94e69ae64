// Binds the baseline of traces.
#include "bindings/support.hpp"
#include "noise/baseline.hpp"

namespace mzkern::bindings::of_noise {
namespace {

void baselines(const py::array& trace_array, Index reach, Index smoothing,
               const py::array& out_array, int threads) {
  const auto out = matrix_of<float>(out_array);
  visit_float_matrix(trace_array, [&](auto traces) {
    if (traces.rows != out.rows || traces.columns != out.columns || reach < 0 || smoothing < 0) {
      throw py::value_error("the shapes differ, or a reach is negative");
    }
    run_without_gil(threads, [&](Executor& executor) {
      noise::find_baselines(traces, reach, smoothing, out, executor);
    });
  });
}

}  // namespace

void bind(py::module_ module) { module.def("baselines", &baselines); }

}  // namespace mzkern::bindings::of_noise
