#include "chromatography/trace.hpp"

namespace mzkern::chromatography {
namespace {

// Half the window of the opening, in typical sigmas: a peak three times as wide keeps its foot.
// A common fragment may not come down to its baseline for much longer.
constexpr float kSoftBaselineSigmas = 12, kFragmentBaselineSigmas = 50;
// An ion that comes and goes at its detection limit scatters by this share of the limit.
constexpr float kDropoutNoise = 0.6f;
// From so many detection limits on, a missing point is a fault of the centroiding and no zero.
constexpr float kSafeFromDropout = 3;
constexpr float kLongestDropoutSigmas = 0.7f;
// Noise reaches this far above its own opening; what is higher belongs to a peak.
constexpr float kNoiseBand = 5;

}  // namespace

Trace::Trace(const Points& points, const Conditions& conditions)
    : points_(points),
      conditions_(conditions),
      smoother_(conditions.sigma),
      margin_(smoother_.reach() + 1),
      reach_(std::lround((conditions.fragments ? kFragmentBaselineSigmas : kSoftBaselineSigmas) *
                         conditions.sigma)) {}

float Trace::own_variance(float level) const {
  const float dropouts = level < kSafeFromDropout * limit_ ? squared(kDropoutNoise * limit_) : 0;
  return conditions_.variance(std::max(level, limit_)) + dropouts;
}

float Trace::noise(Index i, float net) const {
  const float level = baseline[i] + net;
  const float variance = own_variance(level) + squared(conditions_.flicker * level);
  return std::sqrt(variance * smoother_.variance_kept());
}

void Trace::load(Index ion, Index first, Index last, float detection_limit) {
  const auto scans = points_.scans;
  limit_ = detection_limit;
  begin = std::max<Index>(scans[first] - margin_, 0);
  raw.assign(std::min(scans[last - 1] + margin_ + 1, points_.scan_count) - begin, 0);
  smooth.resize(size());
  for (Index i = first; i < last; ++i) raw[scans[i] - begin] = points_.intensity[i];
  fill_dropouts(first, last);
  if (points_.delays[ion] != 0) undo_delay(points_.delays[ion]);
  smoother_.apply(raw, smooth);

  baseline.assign(size(), 0);
  const bool is_cut_off = begin == 0 || begin + size() == points_.scan_count;
  if (size() <= 2 * reach_ && !is_cut_off) return;
  find_baseline();
  for (Index i = 0; i < size(); ++i) smooth[i] -= baseline[i];
  for (Index i = first; i < last; ++i) points_.intensity[i] -= baseline[scans[i] - begin];
}

void Trace::fill_dropouts(Index first, Index last) {
  const auto longest = std::max<Index>(std::lround(kLongestDropoutSigmas * conditions_.sigma), 1);
  is_filled.assign(size(), false);
  for (Index i = first + 1; i < last; ++i) {
    const Index left = points_.scans[i - 1] - begin, right = points_.scans[i] - begin;
    if (right - left == 1 || right - left - 1 > longest) continue;
    if (std::min(raw[left], raw[right]) < kSafeFromDropout * limit_) continue;
    const float slope = (raw[right] - raw[left]) / static_cast<float>(right - left);
    for (Index gap = left + 1; gap < right; ++gap) {
      raw[gap] = raw[gap - 1] + slope;
      is_filled[gap] = true;
    }
  }
}

// A scanning analyser measures its ions one after the other. Cubic interpolation moves each to
// the middle of the scan; clipped points stay, so that they are still known for what they are.
void Trace::undo_delay(float delay) {
  smooth = raw;
  const Index back = delay > 0;
  const float u = static_cast<float>(back) - delay;
  const float weights[] = {-u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2,
                           -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6};
  for (Index i = 0; i < size(); ++i) {
    float value = 0, highest = 0;
    for (Index tap = 0; tap < 4; ++tap) {
      const float point = smooth[std::clamp<Index>(i - back - 1 + tap, 0, size() - 1)];
      value += weights[tap] * point;
      if (tap == 1 || tap == 2) highest = std::max(highest, point);
    }
    raw[i] = highest >= conditions_.ceiling ? highest : std::max(value, 0.0f);
  }
}

// The opening runs along the bottom of the noise. It is lifted by the mean of what lies just above.
void Trace::find_baseline() {
  finder_.find(smooth, reach_, 0, baseline);
  sums_.resize(size() + 1);
  counts_.resize(size() + 1);
  double sum = sums_[0] = 0;
  Index count = counts_[0] = 0;
  float band = 0, level_of_band = -1;
  for (Index i = 0; i < size(); ++i) {
    if (baseline[i] != level_of_band) {  // an opening is mostly flat
      level_of_band = baseline[i];
      band = kNoiseBand * noise(i, 0);
    }
    const float above = smooth[i] - baseline[i];
    sums_[i + 1] = sum += above < band ? above : 0;
    counts_[i + 1] = count += above < band;
  }
  for (Index i = 0; i < size(); ++i) {
    const Index from = std::max<Index>(i - reach_, 0), to = std::min(i + reach_ + 1, size());
    const auto quiet = static_cast<float>(std::max<Index>(counts_[to] - counts_[from], 1));
    baseline[i] += static_cast<float>(sums_[to] - sums_[from]) / quiet;
  }
}

}  // namespace mzkern::chromatography
