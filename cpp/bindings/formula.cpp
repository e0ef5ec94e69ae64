// Binds the formula search, and the columns that are computed from its packed result.
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <tuple>

#include "bindings/support.hpp"
#include "formula/hill.hpp"
#include "formula/loops.hpp"
#include "formula/search.hpp"

namespace mzkern::bindings::of_formula {
namespace {

using namespace formula;
using Weights = std::vector<std::int64_t>;
using ConditionTuple = std::tuple<Weights, std::int64_t, bool>;  // weights, constant, tests parity

// About a millisecond of work on a column.
constexpr Index kRowsPerTask = 1 << 17;

Space make_space(const std::vector<std::pair<Mass, std::int64_t>>& elements, Mass offset,
                 double divisor, Mass lightest,
                 const std::vector<std::vector<ConditionTuple>>& exclusions) {
  Space space{{}, {offset, divisor}, lightest, {}};
  for (const auto& [mass, most] : elements) space.elements.push_back({mass, most});
  for (const auto& conditions : exclusions) {
    Exclusion& exclusion = space.exclusions.emplace_back();
    for (const auto& [weights, constant, parity] : conditions) {
      exclusion.push_back({weights, constant, parity ? Test::odd : Test::positive});
    }
  }
  return space;
}

// Values are checked here because three NumPy reductions would outlast the search for one mass.
void require(bool holds, const char* name, std::size_t place, std::span<const double> values,
             const char* rule) {
  if (holds) return;
  const std::string where = values.size() > 1 ? " (at index " + std::to_string(place) + ")" : "";
  const std::string value = py::repr(py::float_(values[values.size() > 1 ? place : 0]));
  throw py::value_error(std::string(name) + " must be " + rule + ", not " + value + where);
}

// ppm and da hold one value, or one for each peak.
Search make_search(const Space& space, const py::array& mz_array, const py::array& ppm_array,
                   const py::array& da_array) {
  const auto mz = span_of<const double>(mz_array), ppm = span_of<const double>(ppm_array),
             da = span_of<const double>(da_array);
  const double largest_mz = kMaxDaltons * kDalton / space.scale.divisor;
  for (std::size_t i = 0; i < mz.size(); ++i) {
    require(mz[i] > 0 && std::isfinite(mz[i]), "mz", i, mz, "positive and finite");
    require(mz[i] <= largest_mz, "mz", i, mz, "that of an ion of at most 1,000,000 Da");
  }
  for (std::size_t i = 0; i < ppm.size(); ++i) {
    require(ppm[i] >= 0 && ppm[i] <= kMaxPpm, "ppm", i, ppm, "from 0 to 100,000");
  }
  for (std::size_t i = 0; i < da.size(); ++i) {
    require(da[i] >= 0 && da[i] <= kMaxToleranceDa, "da", i, da, "from 0 to 1,000");
  }
  for (const auto& tolerance : {ppm, da}) {
    if (tolerance.size() != 1 && tolerance.size() != mz.size()) {
      throw py::value_error("a tolerance has the wrong length");
    }
  }

  std::vector<Peak> peaks(mz.size());
  for (std::size_t i = 0; i < mz.size(); ++i) {
    peaks[i] = {mz[i], ppm[ppm.size() > 1 ? i : 0], da[da.size() > 1 ? i : 0]};
  }
  return run_without_gil(1, [&](Executor&) { return Search(space, std::move(peaks)); });
}

void check_range(const Search& search, Index first, Index last) {
  if (first < 0 || first > last || last > search.peaks()) throw py::index_error("no such peaks");
}

py::array steps_by_peak(const Search& search, bool only_best) {
  std::vector<double> steps(search.peaks());
  for (Index peak = 0; peak < search.peaks(); ++peak) steps[peak] = search.steps(peak, only_best);
  return to_numpy(std::move(steps));
}

double total_steps(const Search& search, bool only_best) {
  double steps = 0;
  for (Index peak = 0; peak < search.peaks(); ++peak) steps += search.steps(peak, only_best);
  return steps;
}

void refuse_by_sample(Search& search, Index first, Index last, Index limit) {
  check_range(search, first, last);
  run_without_gil(
      1, [&](Executor& executor) { search.refuse_by_sample(first, last, limit, executor); });
}

py::array count(Search& search, Index first, Index last, int threads) {
  check_range(search, first, last);
  return to_numpy(run_without_gil(
      threads, [&](Executor& executor) { return search.count(first, last, executor); }));
}

py::tuple find(Search& search, Index first, Index last, bool sort, std::optional<Index> best,
               std::optional<Index> limit, int threads) {
  check_range(search, first, last);
  const Selection selection{sort, best.value_or(kUnlimited), limit.value_or(kUnlimited)};
  Found found = run_without_gil(
      threads, [&](Executor& executor) { return search.find(first, last, selection, executor); });
  const Index rows = found.offsets.back();
  return py::make_tuple(to_numpy(std::move(found.offsets)),
                        to_numpy(std::move(found.codes), {search.layout().words, rows}));
}

// The view is only read from.
Codes codes_of(const py::array& array, const Layout& layout) {
  const auto matrix = matrix_of<const Word>(array);
  if (matrix.rows != layout.words || (matrix.columns > 1 && matrix.column_stride != 1)) {
    throw py::value_error("the codes do not have this layout");
  }
  return {const_cast<Word*>(matrix.data), layout.words, matrix.columns, matrix.row_stride};
}

// Calls visit(isa, first row, codes) on parts of the codes, without the GIL.
template <class Visit>
void for_each_part(Codes codes, int threads, Visit visit) {
  run_without_gil(threads, [&](Executor& executor) {
    executor.parallel_for(ceil_div(codes.size, kRowsPerTask), [&](Index task, int) {
      const Index first = task * kRowsPerTask;
      const Codes part = codes.slice(first, std::min(kRowsPerTask, codes.size - first));
      on_active_isa([&](auto isa) { visit(isa, first, part); });
    });
  });
}

py::array evaluate(const py::array& packed, std::vector<int> widths, const Weights& weights,
                   std::int64_t constant, double divisor, int threads) {
  const Layout layout(std::move(widths));
  const Codes codes = codes_of(packed, layout);
  const LinearForm form = layout.form(weights, constant);
  Buffer<double> values(codes.size);
  for_each_part(codes, threads, [&](auto isa, Index first, Codes part) {
    Loops<isa()>::evaluate(form, divisor, part, values.data() + first);
  });
  return to_numpy(std::move(values));
}

// Column i is multiplier x field i + constants[i]. Columns past the last field are constant.
py::array unpack(const py::array& packed, std::vector<int> widths, std::int32_t multiplier,
                 const std::vector<std::int32_t>& constants, int threads) {
  if (constants.size() < widths.size()) throw py::value_error("need a constant a field");
  widths.resize(constants.size(), 0);
  const Layout layout(std::move(widths));
  const Codes codes = codes_of(packed, layout);
  const Index columns = std::ssize(constants);
  Buffer<std::int32_t> counts(codes.size * columns);
  for_each_part(codes, threads, [&](auto isa, Index first, Codes part) {
    Loops<isa()>::unpack(layout.fields, multiplier, constants.data(), part,
                         counts.data() + first * columns);
  });
  return to_numpy(std::move(counts), {codes.size, columns});
}

py::array widen(const py::array& packed, std::vector<int> widths, std::vector<int> new_widths) {
  if (widths.size() != new_widths.size()) throw py::value_error("the layouts differ in length");
  const Layout from(std::move(widths)), to(std::move(new_widths));
  const Codes source = codes_of(packed, from);
  Buffer<Word> words(to.words * source.size);
  const Codes target{words.data(), to.words, source.size, source.size};
  for_each_part(source, 1, [&](auto, Index first, Codes part) {
    repack(part, from, target.slice(first, part.size), to);
  });
  return to_numpy(std::move(words), {to.words, source.size});
}

py::list write_formulas(const py::array& array, std::vector<std::string> symbols,
                        std::vector<int> carbons, std::vector<int> organic_order,
                        std::vector<int> inorganic_order) {
  const auto counts = matrix_of<const std::int32_t>(array);
  if (!(array.flags() & py::array::c_style) || counts.columns != std::ssize(symbols)) {
    throw py::value_error("counts must be contiguous, with a column for each symbol");
  }
  const HillWriter writer{std::move(symbols), std::move(carbons), std::move(organic_order),
                          std::move(inorganic_order)};
  py::list formulas(counts.rows);
  std::string text;
  for (Index row = 0; row < counts.rows; ++row) {
    writer.write(counts.data + row * counts.columns, text);
    PyObject* formula = PyUnicode_FromStringAndSize(text.data(), std::ssize(text));
    if (formula == nullptr) throw py::error_already_set();
    PyList_SET_ITEM(formulas.ptr(), row, formula);
  }
  return formulas;
}

}  // namespace

void bind(py::module_ module) {
  module.attr("DALTON") = kDalton;
  module.attr("MAX_DALTONS") = static_cast<std::int64_t>(kMaxDaltons);
  module.attr("MAX_CHARGE") = kMaxCharge;
  module.attr("UNLIMITED") = kUnlimited;
  py::register_local_exception<TooManyCandidates>(module, "TooManyCandidates");

  py::class_<Space>(module, "Space").def(py::init(&make_space));
  py::class_<Search>(module, "Search")
      .def(py::init(&make_search))
      .def("widths", [](const Search& search) { return search.layout().widths; })
      .def("steps_by_peak", &steps_by_peak)
      .def("total_steps", &total_steps)
      .def("refuse_by_sample", &refuse_by_sample)
      .def("count", &count)
      .def("find", &find);

  module.def("evaluate", &evaluate);
  module.def("unpack", &unpack);
  module.def("widen", &widen);
  module.def("write_formulas", &write_formulas);
  module.def("cached_bytes", &cached_bytes);
  module.def("clear_cache", &clear_cache);
}

}  // namespace mzkern::bindings::of_formula
