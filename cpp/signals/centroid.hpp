// Turns a profile spectrum into one point a peak.
#pragma once

#include <span>
#include <vector>

namespace mzkern::signals {

struct Centroids {
  bool was_profile = false;  // if not, the points are no samples of peaks, and the rest is empty
  std::vector<double> mz, intensity;
  // The typical width at half height of the tallest peaks, and the m/z at which it was measured.
  double width = 0, width_at = 0;
};

// `mz` rises. A peak's intensity is the sum of its points, so the total is kept.
Centroids centroid(std::span<const double> mz, std::span<const double> intensity);

}  // namespace mzkern::signals
