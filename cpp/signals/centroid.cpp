#include "signals/centroid.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "runtime/matrix.hpp"

namespace mzkern::signals {
namespace {

using Values = std::span<const double>;

// No analyser samples more coarsely: quadrupoles in Da, linear TOFs relative to the m/z.
constexpr double kCoarsestStep = 0.26, kCoarsestRelativeStep = 4e-4;
// Two steps of one grid differ by less than this share, plus the rounding of m/z to float32.
constexpr double kStepSlack = 0.1, kFloat32Rounding = 2.4e-7;
// In a list of centroids, a tenth of the gaps equal the one before by chance.
constexpr double kLeastRegularShare = 0.4;
// A dip parts two peaks if it falls below this share of the lower one.
constexpr double kValleyShare = 0.8;
// Widths are measured before smoothing, when only a dip this deep is more than noise.
constexpr double kDeepValleyShare = 0.2;
// Smoothing reaches over this share of a peak's width: enough for noise, too little to merge.
constexpr double kSmoothingShare = 0.2;
constexpr Index kWidestSmoothing = 64;
// The centre of mass leaves out what is below this share of the apex: tails and baseline.
constexpr double kPedestalShare = 0.3;
constexpr double kLargestIntensity = 1e100;  // anything more is damage, and sums would overflow
// Below this m/z any analyser parts nominal masses, so a wider "peak" is several that overlap.
constexpr double kNominalRange = 2000, kNominalWidth = 0.55;
constexpr Index kWidthSamples = 7;
// Maxima less than so many peak widths apart cannot be resolved ions: noise broke one peak in two.
constexpr double kUnresolvedWidths = 0.8;
// A few single counts within so many widths of a peak are its own tail.
constexpr double kTailWidths = 2, kTailCounts = 5;

struct Stretch {
  Index begin, end;
};

struct Peak {
  Index begin, apex, end;
};

// Cuts the spectrum wherever points were left out. Returns nothing if it is not evenly sampled.
std::vector<Stretch> evenly_sampled_stretches(Values mz) {
  const Index size = std::ssize(mz);
  const auto gap = [&](Index after) { return mz[after + 1] - mz[after]; };
  std::vector<Stretch> stretches;
  Index begin = 0, regular = 0;
  double step = -1;  // the last one that was confirmed by the next
  for (Index i = 0; i + 1 < size; ++i) {
    const auto equals = [&](double other) {
      return std::abs(gap(i) - other) <= kStepSlack * gap(i) + kFloat32Rounding * mz[i];
    };
    const bool fine = gap(i) <= std::max(kCoarsestStep, kCoarsestRelativeStep * mz[i]);
    if (fine && i + 2 < size && equals(gap(i + 1))) step = gap(i);
    if (fine && equals(step)) {
      ++regular;
    } else {
      stretches.push_back({std::exchange(begin, i + 1), i + 1});
    }
  }
  if (regular == 0 || regular < kLeastRegularShare * (size - 1)) return {};
  stretches.push_back({begin, size});
  return stretches;
}

std::vector<Peak> split_at_valleys(Values height, const std::vector<Stretch>& stretches,
                                   double share) {
  std::vector<Peak> peaks;
  for (const auto [first, end] : stretches) {
    Index begin = first, apex = first, valley = first;  // the valley is the lowest point past apex
    for (Index i = first + 1; i < end; ++i) {
      if (height[valley] < share * std::min(height[apex], height[i])) {
        peaks.push_back({std::exchange(begin, valley + 1), apex, valley + 1});
        apex = valley = i;
      } else if (height[i] > height[apex]) {
        apex = valley = i;
      } else if (height[i] < height[valley]) {
        valley = i;
      }
    }
    if (height[apex] > 0) peaks.push_back({begin, apex, end});
  }
  return peaks;
}

struct Width {
  double points, mz, at;
};

// The distance between the points at the apex; 0 for a lone point.
double step_of(const Peak& peak, Values mz) {
  const double below = peak.apex > peak.begin ? mz[peak.apex] - mz[peak.apex - 1] : 0;
  const double above = peak.apex + 1 < peak.end ? mz[peak.apex + 1] - mz[peak.apex] : 0;
  return below > 0 && above > 0 ? std::min(below, above) : std::max(below, above);
}

double area_of(const Peak& peak, Values height) {
  return std::accumulate(height.begin() + peak.begin, height.begin() + peak.end, 0.0);
}

// The width of a Gaussian with the peak's area and height, which noise disturbs little.
Width width_of(const Peak& peak, Values mz, Values height) {
  constexpr double kHalfWidthPerArea = 0.9394;
  const double points = kHalfWidthPerArea * area_of(peak, height) / height[peak.apex];
  return {points, points * step_of(peak, mz), mz[peak.apex]};
}

// The median over the tallest peaks, weighted by area, since some may be spikes of noise.
Width typical_width(std::vector<Peak> peaks, Values mz, Values height) {
  const Index count = std::min<Index>(kWidthSamples, std::ssize(peaks));
  std::partial_sort(peaks.begin(), peaks.begin() + count, peaks.end(),
                    [&](const Peak& a, const Peak& b) { return height[a.apex] > height[b.apex]; });
  peaks.resize(count);
  std::ranges::sort(peaks, {}, [&](const Peak& peak) { return width_of(peak, mz, height).points; });
  double remaining = 0;
  for (const Peak& peak : peaks) remaining += area_of(peak, height) / 2;
  for (const Peak& peak : peaks) {
    if ((remaining -= area_of(peak, height)) <= 0) return width_of(peak, mz, height);
  }
  return width_of(peaks.back(), mz, height);
}

// A triangular moving average within each stretch.
std::vector<double> smoothed(Values height, const std::vector<Stretch>& stretches, Index reach) {
  std::vector<double> result(height.size());
  for (const auto [begin, end] : stretches) {
    for (Index i = begin; i < end; ++i) {
      for (Index j = std::max(begin, i - reach); j < std::min(end, i + reach + 1); ++j) {
        result[i] += height[j] * static_cast<double>(reach + 1 - std::abs(i - j));
      }
    }
  }
  return result;
}

// Puts together again what noise has parted.
std::vector<Peak> mended(const std::vector<Peak>& peaks, Values mz, Values raw, Values height,
                         double typical_points) {
  double one_count = INFINITY;
  for (const double value : raw) one_count = value > 0 ? std::min(one_count, value) : one_count;
  const auto belong_together = [&](const Peak& left, const Peak& right) {
    const Peak& taller = height[left.apex] > height[right.apex] ? left : right;
    const double distance = mz[right.apex] - mz[left.apex];
    const double typical = typical_points * step_of(taller, mz);
    if (distance > kTailWidths * typical) return false;
    // In a TOF, light ions are narrower than the typical peak. A broken peak shows half its width.
    const double width = std::min(typical, 2 * width_of(taller, mz, height).mz);
    if (distance > kTailWidths * width) return false;
    if (distance < kUnresolvedWidths * width) return true;
    const auto [small, large] = std::minmax({area_of(left, raw), area_of(right, raw)});
    return small <= kTailCounts * one_count && large > 2 * small;
  };
  std::vector<Peak> whole;
  for (Peak peak : peaks) {
    for (; !whole.empty() && belong_together(whole.back(), peak); whole.pop_back()) {
      const Peak& left = whole.back();
      peak = {left.begin, height[left.apex] > height[peak.apex] ? left.apex : peak.apex, peak.end};
    }
    whole.push_back(peak);
  }
  return whole;
}

// The apex of the Gaussian through the three highest points; NaN if there is none.
double gaussian_apex(const Peak& peak, Values mz, Values height) {
  const Index apex = peak.apex;
  if (apex == peak.begin || apex + 1 == peak.end) return NAN;
  if (height[apex - 1] <= 0 || height[apex + 1] <= 0) return NAN;
  if (mz[apex + 1] - mz[apex - 1] > 3 * step_of(peak, mz)) return NAN;  // points were left out
  const double rise = std::log(height[apex] / height[apex - 1]);
  const double fall = std::log(height[apex] / height[apex + 1]);
  return mz[apex] + (rise - fall) / (rise + fall) * (mz[apex + 1] - mz[apex - 1]) / 4;
}

double centre_of_mass(const Peak& peak, Values mz, Values height) {
  double mass = 0, moment = 0;
  for (Index i = peak.begin; i < peak.end; ++i) {
    const double weight = std::max(height[i] / height[peak.apex] - kPedestalShare, 0.0);
    mass += weight;
    moment += weight * (mz[i] - mz[peak.apex]);
  }
  return mz[peak.apex] + moment / mass;
}

}  // namespace

Centroids centroid(Values mz, Values intensity) {
  const std::vector<Stretch> stretches = evenly_sampled_stretches(mz);
  Centroids result;
  result.was_profile = !stretches.empty();
  if (!result.was_profile) return result;

  std::vector<double> raw(intensity.size());
  std::ranges::transform(intensity, raw.begin(), [](double value) {
    return value > 0 && value < kLargestIntensity ? value : 0;
  });
  std::vector<Peak> clear_peaks = split_at_valleys(raw, stretches, kDeepValleyShare);
  if (clear_peaks.empty()) return result;

  Width width = typical_width(std::move(clear_peaks), mz, raw);
  if (width.at < kNominalRange && width.mz > kNominalWidth) {
    width = {width.points * kNominalWidth / width.mz, kNominalWidth, width.at};
  }
  result.width = width.mz;
  result.width_at = width.at;
  const Index reach =
      std::min(static_cast<Index>(2 * kSmoothingShare * width.points) - 1, kWidestSmoothing);
  const std::vector<double> height = reach > 0 ? smoothed(raw, stretches, reach) : raw;
  const std::vector<Peak> peaks = split_at_valleys(height, stretches, kValleyShare);

  for (const Peak& peak : mended(peaks, mz, raw, height, width.points)) {
    const double area = area_of(peak, raw);
    if (area == 0) continue;
    // Three points fix a coarsely sampled peak best; a finely sampled one gains from all of its.
    double centre = reach > 0 ? NAN : gaussian_apex(peak, mz, raw);
    if (!std::isfinite(centre)) centre = centre_of_mass(peak, mz, height);
    result.mz.push_back(centre);
    result.intensity.push_back(area);
  }
  return result;
}

CentroidedBlock centroid_block(const ScanBlock& block, std::span<const bool> may_be_profile) {
  CentroidedBlock result;
  for (Index scan = 0; scan < block.scans(); ++scan) {
    const Index first = block.offsets[scan], size = block.offsets[scan + 1] - first;
    Values mz = block.mz.subspan(first, size), intensity = block.intensity.subspan(first, size);
    const Centroids found = may_be_profile[scan] && size ? centroid(mz, intensity) : Centroids{};
    if (found.was_profile) {
      mz = found.mz;
      intensity = found.intensity;
    }
    result.mz.insert(result.mz.end(), mz.begin(), mz.end());
    result.intensity.insert(result.intensity.end(), intensity.begin(), intensity.end());
    result.offsets.push_back(std::ssize(result.mz));
    result.width.push_back(found.width);
    result.width_at.push_back(found.width_at);
  }
  return result;
}

}  // namespace mzkern::signals
