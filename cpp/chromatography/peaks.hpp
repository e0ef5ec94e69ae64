// The peaks of each ion by itself.
#pragma once

#include <vector>

#include "chromatography/curve.hpp"
#include "runtime/executor.hpp"

namespace mzkern::chromatography {

// What stands less far above its surroundings may join a compound, but is no proof of one.
constexpr float kLeastClarity = 5;

// From valley to valley, or out to the baseline. The peaks of an ion never overlap.
struct Peak {
  Index ion, begin, end, apex;
  Top top;
  float height, baseline;
  float clarity;      // the height over the noise and clutter around it; 0 if the run cuts it off
  float energy;       // the sum of squares of its outline
  float noise_share;  // of that
  bool is_clipped;
  bool has_valley[2];  // at its begin, and at its end
  // One value a scan from `begin` on. They run on into the peak that starts at `end`, if any.
  const float* net;       // above the baseline
  const float* variance;  // that the ion has by itself
  const float* outline;   // smoothed, and without the flanks of its neighbours

  Index size() const { return end - begin; }
};

struct Peaks {
  std::vector<Peak> all;      // by ion, then by time
  std::vector<Index> starts;  // of each ion
  std::vector<std::vector<float>> storage;
};

// Takes the baseline off `points`.
Peaks find_peaks(const Points& points, const Conditions& conditions, Executor& executor);

}  // namespace mzkern::chromatography
