#include "formula/ranker.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>

#include "formula/loops.hpp"

namespace mzkern::formula {
namespace {

// Bits of the error to sort by, beyond those that the number of rows needs. Ties are then rare.
constexpr int kExtraBits = 5;
// One pass's counters and the lines that it writes to should fit the nearer caches.
constexpr int kMostDigitBits = 11;
// Enough rows to fill the vector loops, and few enough to stay in the first-level cache.
constexpr Index kRowsAtOnce = 1024;
// Less than this is too quick to need a look at the clock.
constexpr Index kRowsPerCheckpoint = 1 << 16;

}  // namespace

void Ranker::sort(Codes codes, double mz) {
  const Index size = codes.size;
  if (items_.size() < size) {
    errors_ = Buffer<double>(size);
    items_ = Buffer<Item>(size);
    spare_ = Buffer<Item>(size);
  }
  const double largest = measure_errors(codes, mz);

  row_bits_ = static_cast<int>(std::bit_width(static_cast<Word>(size)));
  const int wanted_bits = std::min(row_bits_ + kExtraBits, 63 - row_bits_);
  const int passes = static_cast<int>(std::max<Index>(ceil_div(wanted_bits, kMostDigitBits), 2));
  const int digit_bits = wanted_bits / passes;
  const auto top_key = static_cast<double>((Index{1} << passes * digit_bits) - 1);
  const double scale = largest > 0 ? top_key / largest : 0;
  for (Index row = 0; row < size; ++row) {
    items_[row] = static_cast<Item>(static_cast<Index>(errors_[row] * scale) << row_bits_ | row);
  }

  for (int pass = 0; pass < passes; ++pass) {
    sort_by_digit(size, row_bits_ + pass * digit_bits, digit_bits);
    if (size > kRowsPerCheckpoint) executor_.checkpoint();
  }
  settle_ties(size);
  reorder(codes);
}

// Returns the largest. Rounds as the error_ppm column does, so that it is sorted to the last bit.
double Ranker::measure_errors(Codes codes, double mz) {
  double largest = 0;
  for (Index first = 0; first < codes.size; first += kRowsAtOnce) {
    const Codes part = codes.slice(first, std::min(kRowsAtOnce, codes.size - first));
    double* values = errors_.data() + first;
    on_active_isa([&](auto isa) { Loops<isa()>::evaluate(ion_mass_, divisor_, part, values); });
    for (double& value : std::span(values, part.size)) {
      value = std::abs((mz - value) / value * 1e6);
      largest = std::max(largest, value);
    }
    if ((first + kRowsAtOnce) % kRowsPerCheckpoint == 0) executor_.checkpoint();
  }
  return largest;
}

void Ranker::sort_by_digit(Index size, int shift, int bits) {
  const Item mask = (Item{1} << bits) - 1;
  const std::span<const Item> items(items_.data(), size);
  Index next[1 << kMostDigitBits];
  std::fill_n(next, mask + 1, 0);
  for (const Item item : items) ++next[item >> shift & mask];
  std::exclusive_scan(next, next + mask + 1, next, Index{0});
  Item* sorted = spare_.data();
  for (const Item item : items) sorted[next[item >> shift & mask]++] = item;
  std::swap(items_, spare_);
}

void Ranker::settle_ties(Index size) {
  const auto tied = [bits = row_bits_](Item a, Item b) { return (a ^ b) >> bits == 0; };
  const auto precedes = [&](Item a, Item b) {
    return std::pair(errors_[row_of(a)], a) < std::pair(errors_[row_of(b)], b);
  };
  Item* const end = items_.data() + size;
  for (Item* first = items_.data(); (first = std::adjacent_find(first, end, tied)) != end;) {
    Item* const last = std::find_if(first, end, [&](Item item) { return !tied(*first, item); });
    std::sort(first, last, precedes);
    if ((end - first) / kRowsPerCheckpoint != (end - last) / kRowsPerCheckpoint) {
      executor_.checkpoint();
    }
    first = last;
  }
}

void Ranker::reorder(Codes codes) {
  for (int word = 0; word < codes.words; ++word) {
    Word* plane = codes.plane(word);
    std::copy_n(plane, codes.size, spare_.data());
    for (Index place = 0; place < codes.size; ++place) plane[place] = spare_[row_of(items_[place])];
  }
}

}  // namespace mzkern::formula
