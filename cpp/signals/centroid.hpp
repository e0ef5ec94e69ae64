// Turns a profile spectrum into one point a peak.
#pragma once

#include <span>
#include <vector>

#include "signals/traces.hpp"

namespace mzkern::signals {

struct Centroids {
  bool was_profile = false;  // if not, the points are no samples of peaks, and the rest is empty
  std::vector<double> mz, intensity;
  // The typical width at half height of the tallest peaks, and the m/z at which it was measured.
  double width = 0, width_at = 0;
};

// `mz` rises. A peak's intensity is the sum of its points, so the total is kept.
Centroids centroid(std::span<const double> mz, std::span<const double> intensity);

// A ScanBlock that owns its points, with the width of each scan's peaks; 0 if it was no profile.
struct CentroidedBlock {
  std::vector<double> mz, intensity;
  std::vector<Index> offsets{0};
  std::vector<double> width, width_at;
};

// Centroids the scans that may be profiles, and copies the others.
CentroidedBlock centroid_block(const ScanBlock& block, std::span<const bool> may_be_profile);

}  // namespace mzkern::signals
