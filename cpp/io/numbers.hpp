// Reads the numbers in one line of a text table.
#pragma once

#include <span>
#include <string_view>

#include "runtime/matrix.hpp"

namespace mzkern::io {

struct Dialect {
  char separator;  // a space stands for any run of blanks
  char decimal;
  double blank;  // the value of a cell that is empty or says NA, N/A or NaN
};

// Returns the number that all of the text spells, rounded correctly, or NaN.
double parse_number(std::string_view text, char decimal);

// Stores cell c in values[targets[c]], unless that target is negative. A cell that is missing or
// is no plain number becomes NaN, for the caller to look into. Numbers are rounded correctly.
// Returns the number of cells, empty ones at the end included.
Index parse_line(std::string_view line, const Dialect& dialect, std::span<const Index> targets,
                 std::span<double> values);

}  // namespace mzkern::io
