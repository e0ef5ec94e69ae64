// Shares out each peak among the models that elute under it.
#pragma once

#include "chromatography/models.hpp"

namespace mzkern::chromatography {

// Gives each peak whole to its owner: a start for models that are still outlines.
void share_by_owner(Mixture& mixture);
// Fits each peak in a window of its own, by weighted NNLS over the models there.
void share_by_fit(Mixture& mixture, Executor& executor);

}  // namespace mzkern::chromatography
