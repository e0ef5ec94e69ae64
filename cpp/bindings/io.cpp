// Binds the inner loops of the file readers.
#include <algorithm>
#include <string_view>

#include "bindings/support.hpp"
#include "io/numbers.hpp"
#include "io/numpress.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::bindings {
namespace {

// The GIL stays held, since the lines are read straight from their Python strings.
py::tuple parse_lines(const py::list& lines, char separator, char decimal, double blank,
                      const py::array& target_array) {
  const auto targets = span_of<const Index>(target_array);
  const Index rows = py::len(lines);
  const Index columns = targets.empty() ? 0 : std::max<Index>(std::ranges::max(targets) + 1, 0);
  Buffer<double> values(rows * columns);
  Buffer<Index> widths(rows);
  for (Index row = 0; row < rows; ++row) {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    widths[row] = io::parse_line(lines[row].cast<std::string_view>(), {separator, decimal, blank},
                                 targets, std::span(values.data() + row * columns, columns));
  }
  return py::make_tuple(to_numpy(std::move(values), {rows, columns}), to_numpy(std::move(widths)));
}

template <auto decode>
py::array decoded(const py::bytes& bytes) {
  return to_numpy(decode(std::string_view(bytes)));
}

}  // namespace

void bind_io(py::module_ module) {
  module.def("parse_lines", &parse_lines);
  module.def("decode_numpress_linear", &decoded<io::decode_numpress_linear>);
  module.def("decode_numpress_integer", &decoded<io::decode_numpress_integer>);
  module.def("decode_numpress_logged", &decoded<io::decode_numpress_logged>);
}

}  // namespace mzkern::bindings
