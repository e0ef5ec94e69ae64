// Non-negative least squares for many right-hand sides, exact at any scale and condition.
#pragma once

#include <optional>

#include "unmixing/data.hpp"

namespace mzkern::unmixing {

// Minimises |A x - b| over x >= 0. The items of `columns` are the columns of A, and those of
// `targets` the right-hand sides; `x` is variables x right-hand sides.
//
// Throws std::invalid_argument for a value that is not finite, and std::runtime_error if a problem
// takes more than `step_limit` steps of the active-set method.
void nnls(const Data& columns, const Data& targets, std::optional<Index> step_limit, Tile x,
          double* residual_norms, Executor& executor);

}  // namespace mzkern::unmixing
