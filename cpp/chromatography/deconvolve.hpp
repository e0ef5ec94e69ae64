// From a run's points to its compounds.
#pragma once

#include <vector>

#include "chromatography/run.hpp"
#include "runtime/executor.hpp"

namespace mzkern::chromatography {

// By rising time.
struct Compounds {
  std::vector<float> centres, widths;  // the apex, and the width at half height
  std::vector<float> clarities;  // the signal over noise and clutter, of its own ions together
  // Compound c has the profile values profile_starts[c] to profile_starts[c + 1], from
  // first_scans[c].
  std::vector<Index> first_scans, profile_starts{0};
  std::vector<float> profiles;
  // And the ions spectrum_starts[c] to spectrum_starts[c + 1], rising.
  std::vector<Index> spectrum_starts{0}, ions;
  std::vector<float> heights;
  std::vector<double> mz;             // as measured under this compound
  std::vector<std::uint8_t> clipped;  // the height is extrapolated from the flanks
};

// Takes the baseline off `points`.
Compounds deconvolve(const Points& points, const Relatives& relatives, const Conditions& conditions,
                     Executor& executor);

}  // namespace mzkern::chromatography
