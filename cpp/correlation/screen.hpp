// Finds the pairs of ions whose Pearson correlation may lie above a threshold.
#pragma once

#include <optional>

#include "correlation/pair_list.hpp"
#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::correlation {

// Misses no pair above the threshold, and may hold some that lie within rounding below it.
// Each reference is below its ion, and the list is sorted by reference and then by ion.
// Gives nothing, as soon as that is known, if there are more than `max_pairs`.
template <Isa, class T>
std::optional<PairList> screen_pairs(MatrixView<const T> data, bool center, double threshold,
                                     Index max_pairs, Executor& executor);

}  // namespace mzkern::correlation
