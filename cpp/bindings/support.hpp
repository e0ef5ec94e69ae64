// What every binder needs: views of NumPy arrays, and running a kernel without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <memory>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "bindings/gil.hpp"
#include "runtime/executor.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::bindings {

namespace py = pybind11;

// Calls kernel(executor) with the GIL released. Ctrl-C raises KeyboardInterrupt out of it.
template <class Kernel>
auto run_without_gil(int threads, Kernel&& kernel) {
  WithoutGil released;
  Executor executor(threads, [&] { released.check_signals(); });
  return kernel(executor);
}

template <class T>
bool holds(const py::array& array) {
  return array.dtype().equal(py::dtype::of<std::remove_const_t<T>>());
}

// Never converts: a silent copy of a large array would be worse than an error.
template <class T>
T* data_of(py::array array, int dimensions) {
  const bool aligned = array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_;
  if (!holds<T>(array) || array.ndim() != dimensions || !aligned) {
    throw py::type_error("an array has the wrong type, rank or alignment for this kernel");
  }
  if constexpr (std::is_const_v<T>) {
    return static_cast<T*>(array.data());
  } else {
    return static_cast<T*>(array.mutable_data());
  }
}

// A 2-D array with any strides. T is const for an input.
template <class T>
MatrixView<T> matrix_of(const py::array& array) {
  constexpr Index kBytes = sizeof(T);
  return {data_of<T>(array, 2), array.shape(0), array.shape(1), array.strides(0) / kBytes,
          array.strides(1) / kBytes};
}

// A contiguous 1-D array. T is const for an input.
template <class T>
std::span<T> span_of(const py::array& array) {
  if (!(array.flags() & py::array::c_style)) throw py::type_error("an array is not contiguous");
  return {data_of<T>(array, 1), static_cast<std::size_t>(array.size())};
}

// Calls visit(MatrixView<const float>) or visit(MatrixView<const double>), as the array is.
template <class Visit>
auto visit_float_matrix(const py::array& array, Visit&& visit) {
  if (holds<float>(array)) return visit(matrix_of<const float>(array));
  return visit(matrix_of<const double>(array));
}

// Hands a Buffer or std::vector to NumPy without a copy. The default shape is its length.
template <class Container>
py::array to_numpy(Container values, std::vector<py::ssize_t> shape = {}) {
  if (shape.empty()) shape = {static_cast<py::ssize_t>(values.size())};
  auto owned = std::make_unique<Container>(std::move(values));
  const py::capsule owner(owned.get(), [](void* held) { delete static_cast<Container*>(held); });
  auto* data = owned.release()->data();
  return py::array_t<std::remove_pointer_t<decltype(data)>>(std::move(shape), data, owner);
}

}  // namespace mzkern::bindings
