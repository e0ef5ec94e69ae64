// Binds the passes and solvers of unmixing. Factors are float64, components first.
#include <pybind11/stl.h>

#include <optional>

#include "bindings/support.hpp"
#include "unmixing/nnls.hpp"
#include "unmixing/passes.hpp"
#include "unmixing/poisson.hpp"
#include "unmixing/unimodal.hpp"

namespace mzkern::bindings::of_unmixing {
namespace {

using namespace unmixing;
using OptionalArray = std::optional<py::array>;

void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

Numbers numbers_of(const py::array& array, int dimensions) {
  Numbers numbers;
  const auto is = [&]<class T>(T, NumberType type) {
    if (holds<T>(array)) numbers = {data_of<const T>(array, dimensions), type};
    return numbers.data != nullptr;
  };
  using enum NumberType;
  if (is(double{}, f64) || is(float{}, f32) || is(std::int32_t{}, i32) || is(std::int64_t{}, i64) ||
      is(std::uint16_t{}, u16) || is(std::uint8_t{}, u8) || is(std::uint32_t{}, u32) ||
      is(std::int16_t{}, i16) || is(std::uint64_t{}, u64) || is(std::int8_t{}, i8)) {
    return numbers;
  }
  throw py::type_error("an array has a type that this kernel does not read");
}

Numbers indices_of(const py::array& array) {
  if (holds<std::int32_t>(array))
    return {span_of<const std::int32_t>(array).data(), NumberType::i32};
  return {span_of<const std::int64_t>(array).data(), NumberType::i64};
}

// A dense array, or compressed rows as (values, positions, starts, depth).
Data matrix_data(const py::object& matrix, Entries entries = Entries::stored) {
  Data data;
  data.entries = entries;
  const auto as_array = [](const py::handle& object) {
    if (!py::isinstance<py::array>(object)) throw py::type_error("a matrix must be made of arrays");
    return py::reinterpret_borrow<py::array>(object);
  };
  if (!py::isinstance<py::tuple>(matrix)) {
    const py::array array = as_array(matrix);
    data.values = numbers_of(array, 2);
    data.items = array.shape(0);
    data.depth = array.shape(1);
    data.item_stride = array.strides(0) / array.itemsize();
    data.depth_stride = array.strides(1) / array.itemsize();
    return data;
  }
  const auto parts = py::reinterpret_borrow<py::tuple>(matrix);
  const py::array values = as_array(parts[0]), positions = as_array(parts[1]);
  const py::array starts = as_array(parts[2]);
  require(values.flags() & py::array::c_style, "sparse values must be contiguous");
  data.values = numbers_of(values, 1);
  data.positions = indices_of(positions);
  data.starts = indices_of(starts);
  data.stored = std::min(values.size(), positions.size());
  data.items = starts.size() - 1;
  data.depth = parts[3].cast<Index>();
  require(data.items >= 0 && data.depth >= 0, "a sparse matrix has a negative size");
  return data;
}

// A negative count of rows accepts any that is positive.
ConstTile tile_of(const py::array& array, Index rows, Index columns) {
  const auto view = matrix_of<const double>(array);
  require((rows < 0 ? view.rows > 0 : view.rows == rows) && view.columns == columns,
          "a factor has the wrong shape");
  require(view.column_stride == 1 || columns <= 1, "the rows of a factor must be contiguous");
  return {view.data, view.rows, view.columns, view.row_stride};
}

ConstTile tile_of(const OptionalArray& array, Index rows, Index columns) {
  return array ? tile_of(*array, rows, columns) : ConstTile{};
}

struct Output {
  Output(Index rows, Index columns)
      : array({rows, columns}), tile{array.mutable_data(), rows, columns, columns} {}

  py::array_t<double> array;
  Tile tile;
};

py::tuple run_nnls(const py::object& columns, const py::object& targets,
                   std::optional<Index> step_limit, int threads) {
  const Data a = matrix_data(columns), b = matrix_data(targets);
  require(a.depth == b.depth && a.items > 0 && a.depth > 0, "A and B do not match");
  Output x(a.items, b.items);
  py::array_t<double> norms(b.items);
  double* residual_norms = norms.mutable_data();
  run_without_gil(threads, [&](Executor& executor) {
    nnls(a, b, step_limit, x.tile, residual_norms, executor);
  });
  return py::make_tuple(x.array, norms);
}

py::tuple run_survey(const py::object& matrix, Entries entries, int threads) {
  const Data data = matrix_data(matrix, entries);
  Output of_items(2, data.items), of_depth(2, data.depth);
  const Index negative = run_without_gil(threads, [&](Executor& executor) {
    return survey(data, of_items.tile, of_depth.tile, executor);
  });
  return py::make_tuple(of_items.array, of_depth.array, negative);
}

py::array run_project(const py::object& matrix, Entries entries, const py::array& basis,
                      int threads) {
  const Data data = matrix_data(matrix, entries);
  const ConstTile factor = tile_of(basis, -1, data.depth);
  Output out(factor.rows, data.items);
  run_without_gil(threads, [&](Executor& executor) { project(data, factor, out.tile, executor); });
  return out.array;
}

py::array run_accumulate(const py::object& matrix, Entries entries, const py::array& weights,
                         int threads) {
  const Data data = matrix_data(matrix, entries);
  const ConstTile factor = tile_of(weights, -1, data.items);
  Output out(factor.rows, data.depth);
  run_without_gil(threads,
                  [&](Executor& executor) { accumulate(data, factor, out.tile, executor); });
  return out.array;
}

py::array run_solve(const py::array& gram, const py::array& cross, const OptionalArray& previous,
                    const OptionalArray& fixed, int sweeps, double closure, int threads) {
  const Index k = cross.shape(0), items = cross.shape(1);
  const ConstTile sides = tile_of(cross, -1, items);
  const NormalEquations equations(tile_of(gram, k, k), {sweeps, closure});
  Output factor(k, items);
  const Update update{equations, tile_of(previous, k, items), tile_of(fixed, k, items),
                      factor.tile};
  run_without_gil(threads, [&](Executor& executor) { solve(sides, update, executor); });
  return factor.array;
}

py::tuple run_refit(const py::object& matrix, const py::array& gram, const py::array& basis,
                    const OptionalArray& previous, const OptionalArray& fixed,
                    const OptionalArray& item_weights, int sweeps, double closure, int threads) {
  const Data data = matrix_data(matrix);
  const ConstTile other = tile_of(basis, -1, data.depth);
  const ConstTile weights = tile_of(item_weights, 1, data.items);
  const Index k = other.rows;
  const NormalEquations equations(tile_of(gram, k, k), {sweeps, closure});
  Output factor(k, data.items), next_gram(k, k), cross(k, data.depth);
  const Update update{equations, tile_of(previous, k, data.items), tile_of(fixed, k, data.items),
                      factor.tile};
  run_without_gil(threads, [&](Executor& executor) {
    refit(data, other, update, weights, next_gram.tile, cross.tile, executor);
  });
  return py::make_tuple(factor.array, next_gram.array, cross.array);
}

py::array run_unimodal(const py::array& gram, const py::array& cross, const py::array& start,
                       const OptionalArray& weights, const OptionalArray& fixed,
                       const py::array& is_unimodal, const py::array& run_lengths, double closure) {
  const Index k = cross.shape(0), scans = cross.shape(1);
  const UnimodalProblem problem{tile_of(gram, k, k),
                                tile_of(cross, k, scans),
                                tile_of(weights, 1, scans),
                                tile_of(fixed, k, scans),
                                span_of<const bool>(is_unimodal),
                                span_of<const std::int64_t>(run_lengths),
                                closure};
  Index covered = 0;
  for (const Index length : problem.run_lengths) {
    require(length > 0 && length <= scans - covered, "a run is empty or too long");
    covered += length;
  }
  require(covered == scans && scans > 0 && std::ssize(problem.is_unimodal) == k,
          "the constraints do not match the profiles");
  Output profiles(k, scans);
  copy(tile_of(start, k, scans), profiles.tile);
  run_without_gil(1, [&](Executor& executor) { fit_unimodal(problem, profiles.tile, executor); });
  return profiles.array;
}

py::tuple run_poisson_ratios(const py::object& matrix, Entries entries,
                             const py::array& item_factor, const py::array& depth_factor,
                             int threads) {
  const Data data = matrix_data(matrix, entries);
  const ConstTile items = tile_of(item_factor, -1, data.items);
  const ConstTile depth = tile_of(depth_factor, items.rows, data.depth);
  Output item_ratios(items.rows, data.items), depth_ratios(items.rows, data.depth);
  const double sum = run_without_gil(threads, [&](Executor& executor) {
    return poisson_ratios(data, items, depth, item_ratios.tile, depth_ratios.tile, executor);
  });
  return py::make_tuple(item_ratios.array, depth_ratios.array, sum);
}

}  // namespace

void bind(py::module_ module) {
  py::enum_<Entries>(module, "Entries")
      .value("stored", Entries::stored)
      .value("observed", Entries::observed)
      .value("missing", Entries::missing)
      .value("squared", Entries::squared);
  module.def("nnls", &run_nnls);
  module.def("survey", &run_survey);
  module.def("project", &run_project);
  module.def("accumulate", &run_accumulate);
  module.def("solve", &run_solve);
  module.def("refit", &run_refit);
  module.def("fit_unimodal", &run_unimodal);
  module.def("poisson_ratios", &run_poisson_ratios);
}

}  // namespace mzkern::bindings::of_unmixing
