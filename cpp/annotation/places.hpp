// The order of a few scores, found without a branch.
#pragma once

#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::annotation {

// Up to this many scores, counting the better ones is faster than a sort.
constexpr Index kMostCounted = 128;

// Writes each score's place by falling value, from 0. Ties keep their order.
template <Isa>
void count_places(const double* scores, Index size, Index* places);

}  // namespace mzkern::annotation
