// Binds the inner loops of the file readers and writers.
#include <algorithm>
#include <cstring>
#include <string_view>

#include "bindings/support.hpp"
#include "io/arrays.hpp"
#include "io/base64.hpp"
#include "io/csv.hpp"
#include "io/numbers.hpp"
#include "io/numpress.hpp"
#include "io/records.hpp"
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

py::bytes base64_bytes(std::string_view text) {
  Buffer<std::uint8_t> bytes(io::base64_room(text.size()));
  const std::optional<std::size_t> size = io::decode_base64(text, bytes.data());
  if (!size) throw py::value_error("a binary array is not valid base64");
  return {reinterpret_cast<const char*>(bytes.data()), *size};
}

io::ByKey<io::Term> terms_of(const py::list& rows) {
  io::ByKey<io::Term> terms;
  for (const py::handle row : rows) {
    const auto [key, use, column, meaning] =
        row.cast<std::tuple<std::string, int, int, std::string>>();
    terms[key] = {static_cast<io::Term::Use>(use), column, meaning};
  }
  return terms;
}

// Only ASCII matters in these files, which often declare an encoding that they do not keep to.
py::list strings_of(std::span<const std::string> texts) {
  py::list list(texts.size());
  for (std::size_t i = 0; i < texts.size(); ++i) {
    PyObject* text = PyUnicode_DecodeUTF8(texts[i].data(), std::ssize(texts[i]), "replace");
    if (!text) throw py::error_already_set();
    PyList_SET_ITEM(list.ptr(), i, text);
  }
  return list;
}

// One loop over a file owns it, so dropping the GIL is safe.
class RecordScanner {
 public:
  RecordScanner(bool is_mzxml, const py::list& terms)
      : collector_(is_mzxml ? Format::mzxml : Format::mzml, terms_of(terms)) {}

  void feed(const py::bytes& piece) {
    const std::string_view bytes(piece);
    const WithoutGil released;
    scanner_.feed(bytes);
  }

  // The arrays of these records stay here until the next call.
  py::tuple take() {
    io::Records records = collector_.take();
    arrays_ = std::move(records.arrays);
    return py::make_tuple(
        strings_of(records.forms), strings_of(records.texts), to_numpy(std::move(records.numbers)),
        to_numpy(std::move(records.first_arrays)), to_numpy(std::move(records.array_numbers)));
  }

  py::bytes bytes_of(std::size_t array) const { return base64_bytes(arrays_.at(array)); }

  py::tuple decode(const py::array& job_array, int threads) const {
    const auto fields = span_of<const Index>(job_array);
    std::vector<io::SpectrumJob> jobs(fields.size_bytes() / sizeof(io::SpectrumJob));
    if (!jobs.empty()) std::memcpy(jobs.data(), fields.data(), std::span(jobs).size_bytes());
    io::DecodedSpectra decoded = run_without_gil(
        threads, [&](Executor& executor) { return io::decode_spectra(arrays_, jobs, executor); });
    return py::make_tuple(to_numpy(std::move(decoded.values)), to_numpy(std::move(decoded.offsets)),
                          to_numpy(std::move(decoded.is_done)));
  }

  py::object file_form() const { return strings_of({&collector_.file_form(), 1})[0]; }
  Index announced() const { return collector_.announced(); }
  std::int64_t position() const { return scanner_.position(); }
  bool is_complete() const { return scanner_.is_complete(); }

 private:
  using Format = io::RecordCollector::Format;

  io::RecordCollector collector_;
  io::XmlScanner scanner_{collector_};
  std::vector<std::string> arrays_;
};

}  // namespace

void bind(py::module_ module) {
  py::class_<RecordScanner>(module, "RecordScanner")
      .def(py::init<bool, const py::list&>())
      .def("feed", &RecordScanner::feed)
      .def("take", &RecordScanner::take)
      .def("bytes_of", &RecordScanner::bytes_of)
      .def("decode", &RecordScanner::decode)
      .def("file_form", &RecordScanner::file_form)
      .def("announced", &RecordScanner::announced)
      .def("position", &RecordScanner::position)
      .def("is_complete", &RecordScanner::is_complete);
  module.def("decode_base64", &base64_bytes);
  module.def("format_rows", &format_rows);
  module.def("parse_lines", &parse_lines);
  module.def("decode_numpress_linear", &decoded<io::decode_numpress_linear>);
  module.def("decode_numpress_integer", &decoded<io::decode_numpress_integer>);
  module.def("decode_numpress_logged", &decoded<io::decode_numpress_logged>);
}

}  // namespace mzkern::bindings::of_io
