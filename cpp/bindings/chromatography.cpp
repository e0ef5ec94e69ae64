// Binds the deconvolution of chromatographic runs.
#include <algorithm>

#include "bindings/support.hpp"
#include "chromatography/deconvolve.hpp"
#include "chromatography/peaks.hpp"
#include "chromatography/stepwise.hpp"

namespace mzkern::bindings::of_chromatography {
namespace {

using namespace chromatography;

bool are_starts(std::span<const Index> starts, Index total) {
  return !starts.empty() && starts.front() == 0 && starts.back() == total &&
         std::ranges::is_sorted(starts);
}

Points points_of(const py::tuple& arrays, Index scan_count) {
  const Points points{span_of<const Index>(arrays[0]), span_of<const std::int32_t>(arrays[1]),
                      span_of<float>(arrays[2]),       span_of<const double>(arrays[3]),
                      span_of<const float>(arrays[4]), scan_count};
  if (!are_starts(points.starts, std::ssize(points.scans)) ||
      points.intensity.size() != points.scans.size() || points.mz.size() != points.scans.size() ||
      std::ssize(points.delays) != points.ions()) {
    throw py::value_error("the arrays of the points do not fit each other");
  }
  return points;
}

Conditions conditions_of(const py::dict& values) {
  const auto number = [&](const char* name) { return values[name].cast<float>(); };
  return {number("sigma"),  number("floor"), number("gain"),    number("flicker"),
          number("misfit"), number("limit"), number("ceiling"), values["fragments"].cast<bool>()};
}

py::dict peaks_of(const py::tuple& arrays, Index scan_count, const py::dict& values) {
  const Points points = points_of(arrays, scan_count);
  const Conditions conditions = conditions_of(values);
  const Peaks peaks = run_without_gil(
      1, [&](Executor& executor) { return find_peaks(points, conditions, executor); });
  std::vector<Index> ions;
  std::vector<float> centres, widths, heights, baselines, clarities;
  const float spread = Smoother(conditions.sigma).spread();
  for (const Peak& peak : peaks.all) {
    ions.push_back(peak.ion);
    centres.push_back(peak.top.centre);
    widths.push_back(peak.top.width());
    heights.push_back(peak.height);
    baselines.push_back(peak.baseline);
    clarities.push_back(peak.is_clipped ? 0 : peak.clarity);
  }
  py::dict columns;
  columns["ion"] = to_numpy(std::move(ions));
  columns["centre"] = to_numpy(std::move(centres));
  columns["width"] = to_numpy(std::move(widths));
  columns["height"] = to_numpy(std::move(heights));
  columns["baseline"] = to_numpy(std::move(baselines));
  columns["clarity"] = to_numpy(std::move(clarities));
  columns["smoothing"] = spread;
  return columns;
}

py::dict compounds_of(const py::tuple& arrays, Index scan_count, const py::dict& values,
                      const py::array& relative_starts, const py::array& relative_ions,
                      int threads) {
  const Points points = points_of(arrays, scan_count);
  const Conditions conditions = conditions_of(values);
  const Relatives relatives{span_of<const Index>(relative_starts),
                            span_of<const Index>(relative_ions)};
  if (relatives.starts.size() != points.starts.size() ||
      !are_starts(relatives.starts, std::ssize(relatives.ions))) {
    throw py::value_error("the relatives do not fit the ions");
  }
  Compounds found = run_without_gil(threads, [&](Executor& executor) {
    return deconvolve(points, relatives, conditions, executor);
  });
  py::dict columns;
  columns["centres"] = to_numpy(std::move(found.centres));
  columns["widths"] = to_numpy(std::move(found.widths));
  columns["clarities"] = to_numpy(std::move(found.clarities));
  columns["first_scans"] = to_numpy(std::move(found.first_scans));
  columns["profile_starts"] = to_numpy(std::move(found.profile_starts));
  columns["profiles"] = to_numpy(std::move(found.profiles));
  columns["spectrum_starts"] = to_numpy(std::move(found.spectrum_starts));
  columns["ions"] = to_numpy(std::move(found.ions));
  columns["heights"] = to_numpy(std::move(found.heights));
  columns["mz"] = to_numpy(std::move(found.mz));
  columns["clipped"] = to_numpy(std::move(found.clipped));
  return columns;
}

// For the tests: the last row of `rows` is the target, and the others are the columns.
py::array stepwise(const py::array& row_array, const py::array& price_array) {
  const auto rows = matrix_of<const float>(row_array);
  const auto prices = span_of<const double>(price_array);
  if (std::ssize(prices) + 1 != rows.rows) throw py::value_error("each column needs a price");
  Stepwise solver;
  solver.reset(rows.columns, std::ssize(prices));
  for (Index row = 0; row < rows.rows; ++row) {
    for (Index i = 0; i < rows.columns; ++i) solver.column(row)[i] = rows(row, i);
  }
  solver.solve(prices, -1);
  std::vector<double> solution;
  for (Index i = 0; i < std::ssize(prices); ++i) solution.push_back(solver.coefficient(i));
  return to_numpy(std::move(solution));
}

}  // namespace

void bind(py::module_ module) {
  module.def("find_peaks", &peaks_of);
  module.def("deconvolve", &compounds_of);
  module.def("stepwise", &stepwise);
}

}  // namespace mzkern::bindings::of_chromatography
