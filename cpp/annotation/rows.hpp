// The candidates of a peak list, as the loops of this folder see them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

#include "runtime/executor.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::annotation {

// A row a formula, a column an element.
using Counts = MatrixView<const std::int32_t>;

// Peak i has the rows from offsets[i] up to offsets[i + 1].
using Offsets = std::span<const Index>;

// Runs visit(begin, end) over blocks of items. The cuts do not depend on the threads.
template <class Visit>
void for_blocks(Index items, Index block, Executor& executor, Visit&& visit) {
  executor.parallel_for(ceil_div(items, block), [&](Index task, int) {
    visit(task * block, std::min(items, (task + 1) * block));
  });
}

constexpr Index kRowsPerTask = 8192;
constexpr Index kPeaksPerTask = 256;

}  // namespace mzkern::annotation
