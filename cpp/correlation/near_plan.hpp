// How to find the lags near zero alone, by cutting traces into segments (overlap-save).
//
// A reference's segment is padded with zeros, and an ion's with the scans on either side of it. The
// short cross spectra of all segments add up to that of the lags which the padding covers. So a
// pair costs about three products a scan and one small inverse, however many lags those are.
#pragma once

#include <optional>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::correlation {

struct NearPlan {
  // For lags below `reach`, and a filter that spreads each over `filter_reach` scans either way.
  // Gives nothing if whole transforms are faster, or this would take too much memory.
  static std::optional<NearPlan> choose(Index scans, Index ions, Index reach, Index filter_reach,
                                        double cutoff);

  Index bins() const { return length / 2 + 1; }

  Index reach, margin;                 // `margin` scans pad each side of a segment
  Index length, segment, segments;     // the length is odd, so there is no bin at Nyquist
  std::vector<double> cosines, sines;  // at `length` even steps round the circle
  std::vector<double> weights, gains;  // of each bin: in the inverse transform, and in the filter
};

}  // namespace mzkern::correlation
