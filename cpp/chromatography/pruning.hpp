// Removes the models that are no compound of their own.
#pragma once

#include "chromatography/models.hpp"

namespace mzkern::chromatography {

// Of two models with one shape, or that differ only as saturation makes them, keeps one.
void drop_copies(Mixture& mixture);
// An ion that two compounds share has a shape of its own, which is the sum of theirs.
void drop_blends(Mixture& mixture, Executor& executor);

}  // namespace mzkern::chromatography
