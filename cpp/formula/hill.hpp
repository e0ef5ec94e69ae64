// Writes rows of counts as formulas in Hill order.
#pragma once

#include <charconv>
#include <cstdint>
#include <iterator>
#include <string>
#include <vector>

namespace mzkern::formula {

struct HillWriter {
  std::vector<std::string> symbols;  // one a column
  std::vector<int> carbons;          // the columns that hold an isotope of carbon
  std::vector<int> organic_order, inorganic_order;

  void write(const std::int32_t* counts, std::string& text) const {
    bool organic = false;
    for (const int column : carbons) organic |= counts[column] != 0;
    text.clear();
    for (const int column : organic ? organic_order : inorganic_order) {
      if (counts[column] == 0) continue;
      for (const char letter : symbols[column]) text.push_back(letter);
      if (counts[column] == 1) continue;
      char digits[sizeof "-2147483648"];
      const char* end = std::to_chars(digits, std::end(digits), counts[column]).ptr;
      for (const char* digit = digits; digit != end; ++digit) text.push_back(*digit);
    }
  }
};

}  // namespace mzkern::formula
