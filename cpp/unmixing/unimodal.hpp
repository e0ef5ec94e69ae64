// Least-squares profiles that are non-negative and have one maximum.
#pragma once

#include <cstdint>
#include <span>

#include "runtime/executor.hpp"
#include "unmixing/tile.hpp"

namespace mzkern::unmixing {

struct UnimodalProblem {
  ConstTile gram, cross;  // the normal equations of every scan; components x scans
  ConstTile weights;      // optional: one row, the weight of each scan in the loss
  ConstTile fixed;        // optional: NaN where an entry is free, elsewhere the value to hold
  std::span<const bool> is_unimodal;          // for each component
  std::span<const std::int64_t> run_lengths;  // a profile has one maximum in each run
  double closure;                             // if positive, what each scan adds up to
};

// Improves `profiles` one component at a time, each by exact unimodal regression (Bro and
// Sidiropoulos 1998). Closure couples the components, and is reached by the method of multipliers.
void fit_unimodal(const UnimodalProblem& problem, Tile profiles, Executor& executor);

}  // namespace mzkern::unmixing
