// Binds the subformula kernels of the link workflow.
#include <algorithm>
#include <cmath>
#include <string>

#include "bindings/support.hpp"
#include "link/chain.hpp"
#include "link/support.hpp"

namespace mzkern::bindings::of_link {
namespace {

void require(bool holds, const std::string& what) {
  if (!holds) throw py::value_error(what);
}

std::span<const Index> offsets_into(const py::array& array, Index size) {
  const auto offsets = span_of<const Index>(array);
  require(!offsets.empty() && offsets.front() == 0 && offsets.back() == size &&
              std::is_sorted(offsets.begin(), offsets.end()),
          "offsets must rise from 0 to the length of what they divide");
  return offsets;
}

std::span<const double> finite_numbers(const py::array& array, Index size) {
  const auto numbers = span_of<const double>(array);
  require(std::ssize(numbers) == size && std::all_of(numbers.begin(), numbers.end(),
                                                     [](double x) { return std::isfinite(x); }),
          "expected " + std::to_string(size) + " finite numbers");
  return numbers;
}

link::FormulaLists lists_of(const py::array& offsets, const py::array& counts) {
  const auto matrix = matrix_of<const std::uint8_t>(counts);
  require(matrix.columns <= link::kMaxElements, "too many elements");
  return {offsets_into(offsets, matrix.rows), matrix};
}

link::Spectra spectra_of(const py::array& spectrum_offsets, const py::array& peak_offsets,
                         const py::array& counts) {
  const link::FormulaLists peaks = lists_of(peak_offsets, counts);
  return {offsets_into(spectrum_offsets, peaks.ions()), peaks};
}

py::tuple rank_formulas(const py::array& spectrum_offsets, const py::array& peak_offsets,
                        const py::array& counts, const py::array& values,
                        const py::array& parent_offsets, const py::array& parent_counts,
                        const py::array& bonus, const py::array& pair_offsets,
                        const py::array& pair_ions, double margin, int threads) {
  const link::Spectra spectra = spectra_of(spectrum_offsets, peak_offsets, counts);
  const link::FormulaLists parents = lists_of(parent_offsets, parent_counts);
  const auto ions = span_of<const Index>(pair_ions);
  const link::Pairs pairs{offsets_into(pair_offsets, std::ssize(ions)), ions};
  require(pairs.offsets.size() == spectra.offsets.size(), "pairs must cover every spectrum");
  require(std::all_of(ions.begin(), ions.end(),
                      [&](Index ion) { return ion >= 0 && ion < parents.ions(); }),
          "a pair names an ion that does not exist");
  const auto value_of = finite_numbers(values, spectra.peaks.counts.rows);
  const auto bonus_of = finite_numbers(bonus, parents.counts.rows);
  auto ranked = run_without_gil(threads, [&](Executor& executor) {
    return link::rank_formulas(spectra, value_of, parents, bonus_of, pairs, margin, executor);
  });
  return py::make_tuple(to_numpy(std::move(ranked.offsets)), to_numpy(std::move(ranked.rows)),
                        to_numpy(std::move(ranked.support)));
}

py::array explain_peaks(const py::array& spectrum_offsets, const py::array& peak_offsets,
                        const py::array& counts, const py::array& values,
                        const py::array& parent_counts, int threads) {
  const link::Spectra spectra = spectra_of(spectrum_offsets, peak_offsets, counts);
  const auto parents = matrix_of<const std::uint8_t>(parent_counts);
  require(parents.rows == spectra.size() && parents.columns == spectra.peaks.counts.columns,
          "expected one parent a spectrum, with the fragments' elements");
  const auto value_of = finite_numbers(values, spectra.peaks.counts.rows);
  return to_numpy(run_without_gil(threads, [&](Executor& executor) {
    return link::explain_peaks(spectra, value_of, parents, executor);
  }));
}

py::tuple chain_fragments(const py::array& spectrum_offsets, const py::array& peak_offsets,
                          const py::array& counts, const py::array& mz, const py::array& area,
                          int threads) {
  const link::Spectra spectra = spectra_of(spectrum_offsets, peak_offsets, counts);
  const auto mz_of = finite_numbers(mz, spectra.peaks.ions());
  const auto area_of = finite_numbers(area, spectra.peaks.ions());
  auto chain = run_without_gil(threads, [&](Executor& executor) {
    return link::chain_fragments(spectra, mz_of, area_of, executor);
  });
  return py::make_tuple(to_numpy(std::move(chain.kept)), to_numpy(std::move(chain.percent)));
}

}  // namespace

void bind(py::module_ module) {
  module.attr("MAX_ELEMENTS") = link::kMaxElements;
  module.def("rank_formulas", &rank_formulas);
  module.def("explain_peaks", &explain_peaks);
  module.def("chain_fragments", &chain_fragments);
}

}  // namespace mzkern::bindings::of_link
