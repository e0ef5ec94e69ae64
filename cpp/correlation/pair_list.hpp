// Lists of pairs of ions, and how to seat their ions in the lanes of few vectors.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::correlation {

using Pair = std::pair<Index, Index>;  // a reference and an ion

struct PairList {
  std::vector<Index> references, ions;
};

void sort_pairs(std::vector<Pair>& pairs);

// Joins the parts in their order, freeing each as it goes.
PairList join(std::vector<std::vector<Pair>> parts);

// Where each run of equal references starts, and then where the last one ends.
std::vector<Index> run_starts(std::span<const Index> references);

// Ions that share a vector, and the listed pairs that they are in, by rising slot.
struct Seating {
  struct Entry {
    Index place;  // in the list
    int slot;     // of the reference
    int lane;     // of the ion
  };
  std::vector<Index> ions;
  std::vector<Entry> entries;
};

// Seats each ion once. The partners of slot s are the `ions` from starts[s] to starts[s + 1].
std::vector<Seating> seat(std::span<const Index> ions, std::span<const Index> starts, int lanes);

}  // namespace mzkern::correlation
