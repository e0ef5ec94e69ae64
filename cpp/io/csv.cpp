#include "io/csv.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <concepts>

namespace mzkern::io {
namespace {

constexpr int kLongestWritten = 32;

void append(std::string& text, bool value) { text += value ? "True" : "False"; }

void append(std::string& text, std::int64_t value) {
  char digits[kLongestWritten];
  text.append(digits, std::to_chars(digits, std::end(digits), value).ptr);
}

void append(std::string& text, std::floating_point auto value) {
  if (std::isnan(value)) return;
  const bool plain = value == 0 || (std::abs(value) >= 1e-4 && std::abs(value) < 1e16);
  char digits[kLongestWritten];
  char* const end = std::to_chars(digits, std::end(digits), value,
                                  plain ? std::chars_format::fixed : std::chars_format::scientific)
                        .ptr;
  text.append(digits, end);
  if (plain && std::find(digits, end, '.') == end)
    text += ".0";  // so that it reads back as a float
}

void append_cells(std::string& text, const std::vector<std::string_view>& column, Index row) {
  text += column[row];
  text += ',';
}

template <class T>
void append_cells(std::string& text, const MatrixView<const T>& columns, Index row) {
  for (Index column = 0; column < columns.columns; ++column) {
    append(text, columns(row, column));
    text += ',';
  }
}

}  // namespace

std::string format_rows(std::span<const Columns> columns, Index rows) {
  std::string text;
  for (Index row = 0; row < rows; ++row) {
    const std::size_t start = text.size();
    for (const Columns& each : columns) {
      std::visit([&](const auto& held) { append_cells(text, held, row); }, each);
    }
    if (text.size() > start) text.pop_back();
    text += text.size() == start ? "\"\"\n" : "\n";  // readers would skip an empty line
  }
  return text;
}

}  // namespace mzkern::io
