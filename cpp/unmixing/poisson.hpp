// One pass of Poisson NMF: the ratio of data to model, multiplied by each factor.
#pragma once

#include "runtime/isa.hpp"
#include "unmixing/data.hpp"

namespace mzkern::unmixing {

// With the model M = transpose(item_factor) * depth_factor and R = data / M, this fills
// item_ratios = depth_factor * transpose(R) and depth_ratios = item_factor * R, and returns the sum
// of x log(x / m) - x. Of sparse data, only the stored values cost time.
double poisson_ratios(const Data& data, ConstTile item_factor, ConstTile depth_factor,
                      Tile item_ratios, Tile depth_ratios, Executor& executor);

// Replaces each m by x / m, and returns the sum of x log(x / m) - x.
template <Isa>
double divide_by_model(const double* values, double* model, Index count);

}  // namespace mzkern::unmixing
