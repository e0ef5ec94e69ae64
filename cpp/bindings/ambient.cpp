// Binds the loops of ambient.
#include <algorithm>

#include "ambient/likeness.hpp"
#include "ambient/search.hpp"
#include "ambient/survey.hpp"
#include "bindings/support.hpp"

namespace mzkern::bindings::of_ambient {
namespace {

constexpr Index kIonsPerTask = 256, kPairsPerTask = 256;
constexpr Index kRowsPerTask = 500;  // no power of two, whose strides would share cache sets

void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

std::span<const Index> indices_below(const py::array& array, Index end) {
  const auto indices = span_of<const Index>(array);
  const auto is_inside = [&](Index index) { return index >= 0 && index < end; };
  require(std::ranges::all_of(indices, is_inside), "an index is out of range");
  return indices;
}

std::span<const double> taps_of(const py::array& array) {
  require(array.size() % 2 == 1, "taps must have an odd length");
  return span_of<const double>(array);
}

template <class T>
py::array empty(Index rows, Index columns) {
  return py::array_t<T>({rows, columns});
}

// Calls work(first, end) on consecutive ranges.
template <class Work>
void in_ranges(Index count, Index size, int threads, Work&& work) {
  run_without_gil(threads, [&](Executor& executor) {
    executor.parallel_for(ceil_div(count, size), [&](Index task, int) {
      work(task * size, std::min(count, (task + 1) * size));
    });
  });
}

py::tuple survey(const py::array& values, const py::array& taps, Index step,
                 const py::array& windows, int threads) {
  const Index scans = values.shape(0), ions = values.shape(1), count = windows.size();
  const ambient::SurveyPlan plan{taps_of(taps), step, indices_below(windows, scans + 1)};
  require(scans >= 3 && step >= 1 && std::ranges::count(plan.windows, 0) == 0, "too few scans");
  const py::array measures = empty<double>(ambient::kMeasures, ions),
                  means = empty<double>(count, ions), scatter = empty<double>(count, ions),
                  seen = empty<double>(count, ions),
                  smoothed = empty<float>(ceil_div(scans, step), ions);
  const ambient::Survey found{matrix_of<double>(measures), matrix_of<double>(means),
                              matrix_of<double>(scatter), matrix_of<double>(seen),
                              matrix_of<float>(smoothed)};
  visit_float_matrix(values, [&](auto matrix) {
    in_ranges(ions, kIonsPerTask, threads, [&](Index first, Index end) {
      on_active_isa(
          [&](auto isa) { ambient::survey_ions<isa()>(matrix, first, end, plan, found); });
    });
  });
  return py::make_tuple(measures, means, scatter, seen, smoothed);
}

py::array columns_to_rows(const py::array& values, const py::array& ions, const py::array& divisors,
                          int threads) {
  const auto columns = indices_below(ions, values.shape(1));
  const auto by = span_of<const double>(divisors);
  require(by.size() == columns.size(), "each ion needs a divisor");
  const py::array result = empty<float>(ions.size(), values.shape(0));
  const MatrixView<float> rows = matrix_of<float>(result);
  visit_float_matrix(values, [&](auto matrix) {
    in_ranges(rows.rows, kRowsPerTask, threads, [&](Index first, Index end) {
      MatrixView<float> part = rows;
      part.data += first * rows.row_stride;
      on_active_isa([&](auto isa) {
        ambient::columns_to_rows<isa()>(matrix, columns.subspan(first, end - first),
                                        by.subspan(first), part);
      });
    });
  });
  return result;
}

py::array compare(const py::array& traces, const py::array& limits, const py::array& models,
                  const py::array& trace_of, const py::array& model_of, const py::array& taps,
                  int threads) {
  const ambient::Pairs pairs{
      matrix_of<const float>(traces),           span_of<const float>(limits),
      matrix_of<const float>(models),           indices_below(trace_of, traces.shape(0)),
      indices_below(model_of, models.shape(0)), taps_of(taps)};
  require(traces.shape(1) >= 2 && models.shape(1) == traces.shape(1) &&
              (traces.flags() & models.flags() & py::array::c_style),
          "traces and models must be contiguous rows of one length");
  require(limits.size() == traces.shape(0) && trace_of.size() == model_of.size(),
          "the lengths do not match");
  const py::array result = empty<double>(trace_of.size(), ambient::kDifferences);
  const MatrixView<double> differences = matrix_of<double>(result);
  in_ranges(differences.rows, kPairsPerTask, threads, [&](Index first, Index end) {
    on_active_isa([&](auto isa) { ambient::compare_pairs<isa()>(pairs, first, end, differences); });
  });
  return result;
}

py::tuple find_within(const py::array& rising, const py::array& wanted, const py::array& reach) {
  require(wanted.size() == reach.size(), "each wanted value needs a reach");
  ambient::Hits hits = ambient::find_within(
      span_of<const double>(rising), span_of<const double>(wanted), span_of<const double>(reach));
  return py::make_tuple(to_numpy(std::move(hits.query)), to_numpy(std::move(hits.place)));
}

}  // namespace

void bind(py::module_ module) {
  module.def("survey", &survey);
  module.def("columns_to_rows", &columns_to_rows);
  module.def("compare", &compare);
  module.def("find_within", &find_within);
}

}  // namespace mzkern::bindings::of_ambient
