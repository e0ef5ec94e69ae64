// Formats columns as the rows of a CSV file.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::io {

// One column of text, or any number of numeric columns side by side.
using Columns =
    std::variant<std::vector<std::string_view>, MatrixView<const double>, MatrixView<const float>,
                 MatrixView<const std::int64_t>, MatrixView<const bool>>;

// Numbers get the fewest digits that read back exactly, as in Python, and NaN is an empty cell.
// Text is copied as it is, so the caller quotes it.
std::string format_rows(std::span<const Columns> columns, Index rows);

}  // namespace mzkern::io
