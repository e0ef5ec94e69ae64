// Measures each model's profile anew, on the ions that it has most to itself.
#pragma once

#include "chromatography/models.hpp"

namespace mzkern::chromatography {

// For each model, its places in mixture.shares.
std::vector<std::vector<Index>> shares_by_model(const Mixture& mixture);

// A model that has no share dies.
void refine_profiles(Mixture& mixture, Executor& executor);

}  // namespace mzkern::chromatography
