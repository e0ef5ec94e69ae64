// Sorts one peak's formulas by the size of their error.
//
// Errors are spread about evenly, so a radix sort of their leading bits leaves few ties, and a
// comparison sort of the exact values settles those.
#pragma once

#include "formula/codes.hpp"
#include "formula/space.hpp"
#include "runtime/executor.hpp"

namespace mzkern::formula {

// Holds working memory, so each thread needs its own.
class Ranker {
 public:
  // `ion_mass` over `divisor` is a code's m/z.
  Ranker(const LinearForm& ion_mass, double divisor, Executor& executor)
      : ion_mass_(ion_mass), divisor_(divisor), executor_(executor) {}

  // Equal errors keep their order.
  void sort(Codes codes, double mz);

  // The absolute error, in ppm, at that place of the last sort.
  double error_at(Index place) const { return errors_[row_of(items_[place])]; }

 private:
  // A row number in the low bits, under its error cut to a few bits.
  using Item = Word;

  Index row_of(Item item) const { return static_cast<Index>(item & ((Item{1} << row_bits_) - 1)); }

  double measure_errors(Codes codes, double mz);
  void sort_by_digit(Index size, int shift, int bits);
  void settle_ties(Index size);
  void reorder(Codes codes);

  const LinearForm& ion_mass_;
  const double divisor_;
  Executor& executor_;
  int row_bits_ = 0;
  Buffer<double> errors_;
  Buffer<Item> items_, spare_;
};

}  // namespace mzkern::formula
