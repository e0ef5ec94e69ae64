// What else an ion shows near one of its peaks.
#pragma once

#include "chromatography/peaks.hpp"

namespace mzkern::chromatography {

// The noise that the peak's clarity stands for, or the clutter around it if that is more.
// The baseline must be off the ion's points.
float noise_with_clutter(const Peak& peak, const Points& points, float sigma);

}  // namespace mzkern::chromatography
