#include "io/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <limits>

namespace mzkern::io {
namespace {

constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();
// Up to these, the digits and the power of ten are both exact, so one rounding gives the result.
constexpr int kExactDigits = 15;
constexpr double kExactPowers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                   1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                   1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
constexpr int kLongestNumber = 40;  // longer ones are left to the caller

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }

// The digits are written out with no decimal mark, so that the locale cannot matter.
double round_slowly(std::string_view mantissa, int exponent) {
  char text[kLongestNumber + 16] = {};
  char* end = std::copy_if(mantissa.begin(), mantissa.end(), text, is_digit);
  *end++ = 'e';
  end = std::to_chars(end, std::end(text) - 1, exponent).ptr;
#if defined(__cpp_lib_to_chars) && !defined(__APPLE__)  // before macOS 26 it reads no doubles
  double value = kNotANumber;
  std::from_chars(text, end, value);
#else
  const double value = std::strtod(text, nullptr);
#endif
  return std::isfinite(value) ? value : kNotANumber;
}

// Reads a number and moves `next` past it. Returns NaN if none starts there.
double take_number(const char*& next, const char* end, char decimal) {
  const auto skip = [&](char c) { return next != end && *next == c && (++next, true); };
  const auto take_sign = [&] { return skip('-') ? -1 : (skip('+'), 1); };
  const auto take_digits = [&](std::uint64_t& value) {
    const char* const first = next;
    for (; next != end && is_digit(*next); ++next) value = 10 * value + (*next - '0');
    return next - first;
  };

  const int sign = take_sign();
  const char* const first = next;
  std::uint64_t digits = 0, power = 0;
  const Index whole = take_digits(digits);
  const Index fraction = skip(decimal) ? take_digits(digits) : 0;
  if (whole + fraction == 0 || whole + fraction > kLongestNumber) return kNotANumber;
  const std::string_view mantissa(first, next - first);

  int exponent = -static_cast<int>(fraction);
  if (skip('e') || skip('E')) {
    const int direction = take_sign();
    const Index length = take_digits(power);
    if (length == 0 || length > 4) return kNotANumber;
    exponent += direction * static_cast<int>(power);
  }
  if (whole + fraction > kExactDigits || std::abs(exponent) >= std::ssize(kExactPowers)) {
    return sign * round_slowly(mantissa, exponent);
  }
  const auto value = static_cast<double>(static_cast<std::int64_t>(digits));
  return sign * (exponent < 0 ? value / kExactPowers[-exponent] : value * kExactPowers[exponent]);
}

double value_of(std::string_view cell, const Dialect& dialect) {
  while (!cell.empty() && is_blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && is_blank(cell.back())) cell.remove_suffix(1);
  if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"') {
    cell = cell.substr(1, cell.size() - 2);
  }
  if (cell.empty() || cell == "NA" || cell == "N/A" || cell == "NaN" || cell == "nan") {
    return dialect.blank;
  }
  return parse_number(cell, dialect.decimal);
}

bool separates(char c, char separator) { return separator == ' ' ? is_blank(c) : c == separator; }

// Quotes count only at the start of a cell, and a doubled one stands for itself.
const char* end_of_cell(const char* next, const char* end, char separator) {
  while (next != end && *next == ' ') ++next;
  while (next != end && *next == '"') {
    next = std::find(next + 1, end, '"');
    if (next != end) ++next;
  }
  while (next != end && !separates(*next, separator)) ++next;
  return next;
}

}  // namespace

double parse_number(std::string_view text, char decimal) {
  const char *next = text.data(), *end = next + text.size();
  const double value = take_number(next, end, decimal);
  return next == end ? value : kNotANumber;
}

Index parse_line(std::string_view line, const Dialect& dialect, std::span<const Index> targets,
                 std::span<double> values) {
  std::ranges::fill(values, kNotANumber);
  const char *next = line.data(), *end = next + line.size();
  // Between commas, a decimal comma can stand only in quotes.
  const char bare_decimal = dialect.separator == ',' ? '.' : dialect.decimal;
  for (Index cell = 0;; ++cell, ++next) {
    if (dialect.separator == ' ') {
      next = std::find_if_not(next, end, is_blank);
      if (next == end) return cell;
    }
    // Nearly every cell is a bare number, which one look at each character settles.
    const char* const start = next;
    double value = take_number(next, end, bare_decimal);
    if (std::isnan(value) || (next != end && !separates(*next, dialect.separator))) {
      next = end_of_cell(start, end, dialect.separator);
      value = value_of({start, static_cast<std::size_t>(next - start)}, dialect);
    }
    if (cell < std::ssize(targets) && targets[cell] >= 0) values[targets[cell]] = value;
    if (next == end) return cell + 1;
  }
}

}  // namespace mzkern::io
