#include "formula/mass.hpp"

#include <algorithm>

namespace mzkern::formula {

Window window_of(const Peak& peak, const MzScale& scale) {
  const double relative = peak.ppm * 1e-6;
  const auto heavy_enough = [&](Mass mass) {
    const double calculated = scale.mz_of(mass);
    return peak.mz - calculated <= std::max(peak.da, relative * calculated);
  };
  const auto light_enough = [&](Mass mass) {
    const double calculated = scale.mz_of(mass);
    return calculated - peak.mz <= std::max(peak.da, relative * calculated);
  };
  const auto mass_at = [&](double mz) {
    return static_cast<Mass>(mz * scale.divisor) - scale.offset;
  };

  // Solving for the ends is off by a rounding error, so step from there to the true ones.
  Mass low = mass_at(std::min(peak.mz - peak.da, peak.mz / (1 + relative)));
  Mass high = mass_at(std::max(peak.mz + peak.da, peak.mz / (1 - relative)));
  while (heavy_enough(low)) --low;
  while (!heavy_enough(low)) ++low;
  while (light_enough(high)) ++high;
  while (!light_enough(high)) --high;
  return {low, high};
}

}  // namespace mzkern::formula
