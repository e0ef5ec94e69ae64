// Binds the inner loops of the file readers and writers.
#include <algorithm>
#include <cmath>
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

py::object owning(PyObject* made) {
  if (!made) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(made);
}

// Only ASCII matters in these files, which often declare an encoding that they do not keep to.
py::object text_of(const std::string& text) {
  return owning(PyUnicode_DecodeUTF8(text.data(), std::ssize(text), "replace"));
}

py::object number_of(double number) {
  return std::isnan(number) ? py::none() : owning(PyFloat_FromDouble(number));
}

// Neighbours that are equal become one object, whose hash Python then knows.
py::list forms_of(std::span<const std::string> forms) {
  py::list list;
  py::object form;
  for (std::size_t i = 0; i < forms.size(); ++i) {
    if (i == 0 || forms[i] != forms[i - 1]) form = text_of(forms[i]);
    list.append(form);
  }
  return list;
}

// A list of `rows` tuples.
template <auto convert, class Cell>
py::list rows_of(const std::vector<Cell>& cells, std::size_t rows) {
  py::list list(rows);
  const std::size_t columns = rows == 0 ? 0 : cells.size() / rows;
  for (std::size_t place = 0; place < rows; ++place) {
    py::tuple row(columns);
    for (std::size_t i = 0; i < columns; ++i) {
      PyTuple_SET_ITEM(row.ptr(), i, convert(cells[place * columns + i]).release().ptr());
    }
    PyList_SET_ITEM(list.ptr(), place, row.release().ptr());
  }
  return list;
}

// As py::array_t(size, values), without the vectors and the second array that this would make.
py::object copy_of(const double* values, Py_intptr_t size) {
  const auto& numpy = py::detail::npy_api::get();
  PyObject* const type = py::dtype::of<double>().release().ptr();
  py::object array = owning(numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, type, 1, &size,
                                                        nullptr, nullptr, 0, nullptr));
  std::copy_n(values, size, reinterpret_cast<double*>(py::detail::array_proxy(array.ptr())->data));
  return array;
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
    array_numbers_ = std::move(records.array_numbers);
    const std::size_t count = records.forms.size();
    return py::make_tuple(forms_of(records.forms), rows_of<text_of>(records.texts, count),
                          rows_of<number_of>(records.numbers, count),
                          to_numpy(std::move(records.first_arrays)));
  }

  py::list array_numbers() const { return rows_of<number_of>(array_numbers_, arrays_.size()); }

  py::bytes bytes_of(std::size_t array) const { return base64_bytes(arrays_.at(array)); }

  // For each job None, or its columns. These are copies, so that one does not keep all others.
  py::list decode(const py::array& job_array, int threads) const {
    const auto fields = span_of<const Index>(job_array);
    std::vector<io::SpectrumJob> jobs(fields.size_bytes() / sizeof(io::SpectrumJob));
    if (!jobs.empty()) std::memcpy(jobs.data(), fields.data(), std::span(jobs).size_bytes());
    io::DecodedSpectra decoded = run_without_gil(
        threads, [&](Executor& executor) { return io::decode_spectra(arrays_, jobs, executor); });
    py::list spectra;
    for (std::size_t job = 0; job < jobs.size(); ++job) {
      if (!decoded.is_done[job]) {
        spectra.append(py::none());
        continue;
      }
      const Index count = io::columns_of(jobs[job]), points = jobs[job].points;
      const double* const values = decoded.values.data() + decoded.offsets[job];
      py::tuple columns(count);
      for (Index i = 0; i < count; ++i) {
        PyTuple_SET_ITEM(columns.ptr(), i, copy_of(values + i * points, points).release().ptr());
      }
      spectra.append(columns);
    }
    return spectra;
  }

  py::object file_form() const { return text_of(collector_.file_form()); }
  Index announced() const { return collector_.announced(); }
  std::int64_t position() const { return scanner_.position(); }
  bool is_complete() const { return scanner_.is_complete(); }

 private:
  using Format = io::RecordCollector::Format;

  io::RecordCollector collector_;
  io::XmlScanner scanner_{collector_};
  std::vector<std::string> arrays_;
  std::vector<double> array_numbers_;
};

}  // namespace

void bind(py::module_ module) {
  py::class_<RecordScanner>(module, "RecordScanner")
      .def(py::init<bool, const py::list&>())
      .def("feed", &RecordScanner::feed)
      .def("take", &RecordScanner::take)
      .def("array_numbers", &RecordScanner::array_numbers)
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
