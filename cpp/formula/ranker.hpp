// Sorts one peak's formulas by the size of their error.
#pragma once

#include <vector>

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
  double error_at(Index place) const { return items_[place].error; }

 private:
  struct Item {
    double error;
    Index row;
  };

  void measure_errors(Codes codes, double mz);
  void distribute(Item* items, Item* spare, Index size);
  void reorder(Codes codes);

  const LinearForm& ion_mass_;
  const double divisor_;
  Executor& executor_;
  Buffer<Item> items_, spare_;
  std::vector<Index> bucket_ends_;  // a stack, with one stretch for each level of recursion
};

}  // namespace mzkern::formula
