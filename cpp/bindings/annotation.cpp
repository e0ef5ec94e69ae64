// Binds the loops of annotation.
#include "annotation/composition.hpp"
#include "bindings/support.hpp"

namespace mzkern::bindings::of_annotation {
namespace {

using namespace annotation;

void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

template <class T>
std::span<T> sized(const py::handle& array, Index size) {
  const auto values = span_of<T>(array.cast<py::array>());
  require(std::ssize(values) == size, "an array has the wrong length for this kernel");
  return values;
}

void costs(const py::array& atoms, const py::array& by_count, const py::array& by_variety,
           const py::array& rules, const py::array& score, int threads) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  const Costs costs{matrix_of<const double>(by_count),
                    sized<const double>(by_variety, counts.columns + 1),
                    matrix_of<const double>(rules)};
  require(costs.by_count.rows == counts.columns && costs.by_count.columns > 0 &&
              costs.rules.columns == counts.columns + 2,
          "the costs must cover every column");
  const auto out = sized<double>(score, counts.rows);
  run_without_gil(threads, [&](Executor& executor) { score_costs(counts, costs, out, executor); });
}

void mixture(const py::array& atoms, Index carbon, const py::tuple& by_carbon,
             const py::list& elements, const py::array& dbe_weights, const py::array& score,
             int threads) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  constexpr Index kCells = kCarbons * kFamilies;
  const auto is_column = [&](Index column) { return column >= 0 && column < counts.columns; };
  require(is_column(carbon), "carbon must be a column");
  Mixture mixture{carbon,
                  sized<const double>(by_carbon[0], kCells),
                  sized<const double>(by_carbon[1], kCells),
                  sized<const double>(by_carbon[2], kCells),
                  {},
                  sized<const double>(dbe_weights, counts.columns + 1)};
  for (const py::handle each : elements) {
    const auto parts = each.cast<py::tuple>();
    const ElementOdds element{parts[0].cast<Index>(),
                              span_of<const double>(parts[1].cast<py::array>()),
                              sized<const double>(parts[2], kFamilies)};
    require(is_column(element.column) && std::ssize(element.odds) >= kCells,
            "an element needs a column and a table");
    mixture.elements.push_back(element);
  }
  const auto out = sized<double>(score, counts.rows);
  run_without_gil(threads,
                  [&](Executor& executor) { add_mixture(counts, mixture, out, executor); });
}

}  // namespace

void bind(py::module_ module) {
  module.attr("FAMILIES") = kFamilies;
  module.attr("CARBONS") = kCarbons;
  module.def("score_costs", &costs);
  module.def("add_mixture", &mixture);
}

}  // namespace mzkern::bindings::of_annotation
