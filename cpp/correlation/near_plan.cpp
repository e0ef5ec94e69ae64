#include "correlation/near_plan.hpp"

#include <cmath>
#include <limits>
#include <numbers>

#include "correlation/plan.hpp"

namespace mzkern::correlation {
namespace {

// A whole inverse transform takes as long as about this many multiply-adds here, for each scan.
constexpr double kWholeCostPerScan = 18;
// The spectra of all ions are held at once: up to 1 GB of doubles.
constexpr double kMostValues = 1 << 27;
// Segments that are longer than this many margins gain nothing more.
constexpr Index kMostMarginsPerSegment = 16;

}  // namespace

std::optional<NearPlan> NearPlan::choose(Index scans, Index ions, Index reach, Index filter_reach,
                                         double cutoff) {
  const Index margin = reach + filter_reach;
  if (margin >= scans) return std::nullopt;

  NearPlan best{};
  double least_cost = kWholeCostPerScan * scans;
  for (Index segment = 1; segment <= kMostMarginsPerSegment * margin; segment += 2) {
    const Index length = segment + 2 * margin, segments = ceil_div(scans, segment);
    const double bins = length / 2 + 1, terms = bins * segments;
    const double transforms = 2 * terms * (length + segment) / ((ions + 1) / 2.0);
    const double cost = 4 * terms + 2 * bins * (reach + 1) + transforms;
    if (cost >= least_cost || (4 * terms + 4 * scans) * ions > kMostValues) continue;
    least_cost = cost;
    best = {reach, margin, length, segment, segments, {}, {}, {}, {}};
  }
  if (best.length == 0) return std::nullopt;

  for (Index step = 0; step < best.length; ++step) {
    best.cosines.push_back(std::cos(2 * std::numbers::pi * step / best.length));
    best.sines.push_back(std::sin(2 * std::numbers::pi * step / best.length));
  }
  for (Index bin = 0; bin < best.bins(); ++bin) {
    best.weights.push_back((bin == 0 ? 1.0 : 2.0) / best.length);
    best.gains.push_back(lowpass_gain(bin / (best.length * cutoff)));
  }
  return best;
}

}  // namespace mzkern::correlation
