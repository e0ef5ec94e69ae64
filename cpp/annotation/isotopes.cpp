#include "annotation/isotopes.hpp"

#include <cmath>

namespace mzkern::annotation {
namespace {

// Relative error of an isotope ratio: at best, and added at the detection limit.
constexpr double kRatioError = 0.2, kRatioErrorAtLimit = 0.2;
// Instruments separate peaks that are about this many mass tolerances apart.
constexpr double kResolvedTolerances = 10;
// The peaks within this many Da of a place tell how likely one is to lie there by chance.
constexpr double kCrowdingSpan = 0.05, kLeastChance = 0.02;
// Weaker isotopologues, as a share of the limit, are no evidence and only cost time.
constexpr double kLeastOfLimit = 0.15;
// A list more often ends for want of peaks than because the scan does.
constexpr double kRecordedPastEnd = 0.95;

// What the list shows one swap away from a peak.
struct Place {
  double height = 0;    // of the peak there, if any
  double cover = 0;     // of the tallest peak that could have swallowed one there
  double chance = 0;    // that an unrelated peak lies there
  double recorded = 1;  // the chance that the place was scanned
  int carbons = 0;      // the 13C atoms that the tolerance cannot tell from this swap
};

Place look(const PeakList& peaks, Index peak, double shift) {
  const double target = peaks.mz[peak] + shift, tolerance = peaks.tolerance[peak];
  const Index at = peaks.place_of(target);
  Place place;
  if (const Index found = peaks.match(peak, target, at); found >= 0) {
    place.height = peaks.intensity[found];
    const Index crowd =
        peaks.place_of(target + kCrowdingSpan) - peaks.place_of(target - kCrowdingSpan);
    place.chance = std::max<Index>(crowd, 1) * tolerance / kCrowdingSpan + kLeastChance;
  }
  for (Index near = std::max<Index>(at - 2, 0); near < std::min(at + 2, peaks.size()); ++near) {
    if (std::abs(peaks.rising_mz[near] - target) <= kResolvedTolerances * tolerance) {
      place.cover = std::max(place.cover, peaks.intensity[peaks.order[near]]);
    }
  }
  if (at == 0 || at == peaks.size()) place.recorded = kRecordedPastEnd;
  return place;
}

// How much likelier this height is for the predicted peak than for any peak.
double height_fit(double observed, double expected, double limit) {
  const double faintness = kRatioErrorAtLimit * limit / expected;
  const double error = std::sqrt(kRatioError * kRatioError + faintness * faintness);
  return bell(std::log(observed / expected) / error) / error;
}

double ratio_of(const Swap& swap, Counts counts, Index row) {
  const double ratio = swap.ratio * counts(row, swap.source);
  return swap.target < 0 ? ratio : ratio / (counts(row, swap.target) + 1);
}

// Weighs the rows of one peak at a time, and looks at each place only when a row needs it.
class Weigher {
 public:
  Weigher(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps, Index carbon,
          double reliability)
      : peaks_(peaks), ions_(ions), swaps_(swaps), carbon_(carbon), reliability_(reliability) {}

  Census census;

  void weigh(Index peak, std::span<double> factor) {
    const Index first = ions_.offsets[peak], last = ions_.offsets[peak + 1];
    misses_.assign(last - first, 1.0);
    std::fill(factor.begin() + first, factor.begin() + last, 1.0);
    const double intensity = peaks_.intensity[peak], limit = peaks_.limit[peak];
    most_.assign(ions_.counts.columns, 0);
    for (Index row = first; row < last; ++row) {
      for (Index column = 0; column < ions_.counts.columns; ++column) {
        most_[column] = std::max(most_[column], ions_.counts(row, column));
      }
    }
    for (const Swap& swap : swaps_) {
      if (swap.ratio * most_[swap.source] * intensity <= kLeastOfLimit * limit) continue;
      Place place;
      int looked_at = 0;
      for (Index row = first; row < last; ++row) {
        const double expected = ratio_of(swap, ions_.counts, row) * intensity;
        if (expected <= kLeastOfLimit * limit) continue;
        if (const int charge = std::max(std::abs(ions_.charges[row]), 1); charge != looked_at) {
          place = look(peaks_, peak, swap.shift / charge);
          place.carbons = blended_carbons(swap, charge * peaks_.tolerance[peak]);
          looked_at = charge;
        }
        const double odds = judge(place, expected, blended_height(place, row) * intensity, limit);
        misses_[row - first] *= std::min(odds, 1.0);
        factor[row] *= std::max(odds, 1.0);
      }
    }
    // Whatever made one isotopologue go missing takes the others too.
    const double worst = (1 - reliability_) * (1 - reliability_);
    for (Index row = first; row < last; ++row) factor[row] *= std::max(misses_[row - first], worst);
  }

 private:
  int blended_carbons(const Swap& swap, double tolerance) const {
    if (carbon_ < 0 || swap.source == swaps_[carbon_].source) return 0;
    const auto atoms = static_cast<int>(std::lround(swap.shift));
    const bool is_blended = std::abs(swap.shift - atoms * swaps_[carbon_].shift) <= tolerance;
    return is_blended && (atoms == 1 || atoms == 2) ? atoms : 0;
  }

  double blended_height(const Place& place, Index row) const {
    if (place.carbons == 0) return 0;
    const double ratio = ratio_of(swaps_[carbon_], ions_.counts, row);
    return place.carbons == 1 ? ratio : ratio * ratio / 2;
  }

  double judge(const Place& place, double expected, double carbon, double limit) {
    const double cube = expected * expected * expected;
    double visibility = place.cover > (1 - kRatioError) * expected
                            ? 0
                            : place.recorded * cube / (cube + limit * limit * limit);
    double support = 0;
    if (place.height > 0) {
      const double rival = carbon > 0 ? height_fit(place.height, carbon, limit) : 0;
      support = height_fit(place.height, expected + carbon, limit) / (place.chance + rival);
      // A peak that was found covers its own place, yet it shows that the list has isotopologues.
      if (support > 1 && expected > limit) visibility = 1;
      census.found += visibility;
    }
    census.due += visibility;
    return 1 + reliability_ * (support - visibility);
  }

  const PeakList& peaks_;
  const Ions& ions_;
  const std::span<const Swap> swaps_;
  const Index carbon_;
  const double reliability_;
  std::vector<double> misses_;
  std::vector<std::int32_t> most_;  // of each column, among a peak's rows
};

}  // namespace

Census weigh_isotopes(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps,
                      Index carbon, double reliability, std::span<double> factor,
                      Executor& executor) {
  std::vector<Census> by_task(ceil_div(peaks.size(), kPeaksPerTask));
  for_blocks(peaks.size(), kPeaksPerTask, executor, [&](Index begin, Index end) {
    Weigher weigher(peaks, ions, swaps, carbon, reliability);
    for (Index peak = begin; peak < end; ++peak) weigher.weigh(peak, factor);
    by_task[begin / kPeaksPerTask] = weigher.census;
  });
  Census census;
  for (const Census& part : by_task) census = {census.due + part.due, census.found + part.found};
  return census;
}

}  // namespace mzkern::annotation
