// Binds the kernels of the link workflow.
#include <algorithm>
#include <cmath>
#include <string>

#include "bindings/support.hpp"
#include "link/chain.hpp"
#include "link/coelution.hpp"
#include "link/cores.hpp"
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

link::CoreTable core_table(const py::array& counts, const py::array& masses,
                           const py::array& valences) {
  const auto matrix = matrix_of<const std::uint8_t>(counts);
  const link::Cores cores{matrix, finite_numbers(masses, matrix.columns),
                          span_of<const Index>(valences)};
  require(matrix.columns >= 2 && matrix.columns <= link::kMaxElements &&
              std::ssize(cores.valences) == matrix.columns && std::ranges::min(cores.masses) > 0,
          "expected carbon, hydrogen and the other elements, each with a mass and a valence");
  require(matrix.rows <= link::kMaxCores, "too many cores");
  return link::CoreTable(cores);
}

py::tuple search_cores(const link::CoreTable& table, const py::array& mass, const py::array& width,
                       const py::array& ceilings, Index least_bonds, Index most_bonds,
                       bool closed_shell, Index most, int threads) {
  const link::CoreQuery query{finite_numbers(mass, mass.size()),
                              finite_numbers(width, mass.size()),
                              matrix_of<const std::uint8_t>(ceilings),
                              least_bonds,
                              most_bonds,
                              closed_shell,
                              most};
  require(query.ceilings.columns == table.elements() && most >= 0 &&
              (query.ceilings.rows == 1 || query.ceilings.rows == mass.size()),
          "expected one row of ceilings, or one an ion");
  auto found =
      run_without_gil(threads, [&](Executor& executor) { return table.search(query, executor); });
  const Index rows = found.offsets.back();
  return py::make_tuple(to_numpy(std::move(found.offsets)),
                        to_numpy(std::move(found.counts), {rows, table.elements()}),
                        to_numpy(std::move(found.excess)), to_numpy(std::move(found.core)));
}

link::CoelutionIndex coelution_index(const py::array& mz, const py::array& rt,
                                     const py::array& area, double reach) {
  require(reach > 0, "the reach must be positive");
  const Index size = mz.size();
  return {{finite_numbers(mz, size), finite_numbers(rt, size), finite_numbers(area, size)}, reach};
}

py::array strongest(const link::CoelutionIndex& index, const py::array& mz, const py::array& width,
                    const py::array& rt) {
  const auto mz_of = finite_numbers(mz, mz.size()), width_of = finite_numbers(width, mz.size()),
             rt_of = finite_numbers(rt, mz.size());
  return to_numpy(run_without_gil(
      1, [&](Executor& executor) { return index.strongest(mz_of, width_of, rt_of, executor); }));
}

}  // namespace

void bind(py::module_ module) {
  module.attr("MAX_ELEMENTS") = link::kMaxElements;
  module.def("rank_formulas", &rank_formulas);
  module.def("chain_fragments", &chain_fragments);
  py::class_<link::CoreTable>(module, "CoreTable")
      .def(py::init(&core_table))
      .def("search", &search_cores);
  py::class_<link::CoelutionIndex>(module, "CoelutionIndex")
      .def(py::init(&coelution_index))
      .def("strongest", &strongest);
}

}  // namespace mzkern::bindings::of_link
