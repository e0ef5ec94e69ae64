// Binds the inner loops of the file readers and writers.
#include <algorithm>
#include <string_view>

#include "bindings/support.hpp"
#include "io/base64.hpp"
#include "io/csv.hpp"
#include "io/numbers.hpp"
#include "io/numpress.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::bindings::of_io {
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

io::Columns columns_of(const py::handle source) {
  if (py::isinstance<py::list>(source)) {
    std::vector<std::string_view> texts;
    for (const py::handle text : source) texts.push_back(text.cast<std::string_view>());
    return texts;
  }
  const auto array = source.cast<py::array>();
  if (holds<double>(array)) return matrix_of<const double>(array);
  if (holds<float>(array)) return matrix_of<const float>(array);
  if (holds<bool>(array)) return matrix_of<const bool>(array);
  return matrix_of<const std::int64_t>(array);
}

std::string format_rows(const py::list& sources) {
  const std::size_t rows = py::len(sources[0]);
  std::vector<io::Columns> columns;
  for (const py::handle source : sources) {
    if (py::len(source) != rows) throw py::value_error("the columns differ in length");
    columns.push_back(columns_of(source));
  }
  return io::format_rows(columns, rows);
}

template <auto decode>
py::array decoded(const py::bytes& bytes) {
  return to_numpy(decode(std::string_view(bytes)));
}

}  // namespace

void bind(py::module_ module) {
  module.def("decode_base64",
             [](std::string_view text) { return py::bytes(io::decode_base64(text)); });
  module.def("format_rows", &format_rows);
  module.def("parse_lines", &parse_lines);
  module.def("decode_numpress_linear", &decoded<io::decode_numpress_linear>);
  module.def("decode_numpress_integer", &decoded<io::decode_numpress_integer>);
  module.def("decode_numpress_logged", &decoded<io::decode_numpress_logged>);
}

}  // namespace mzkern::bindings::of_io
