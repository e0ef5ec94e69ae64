#include "chromatography/clutter.hpp"

namespace mzkern::chromatography {
namespace {

constexpr float kClutterSigmas = 24;  // to either side
constexpr float kClutterShare = 0.25f;
// Times the noise. What is higher and yet smooth is not background, but other peaks.
constexpr float kMostSmoothClutter = 5;

struct Span {
  Index begin, end;
};

// The level that a quarter of the scans reach, or with `only_jagged` how far they jut out
// above their neighbours, which the flank of a real peak never does.
float clutter(const Points& points, Index ion, Span scans, bool only_jagged) {
  const auto first = points.scans.begin() + points.starts[ion];
  const auto last = points.scans.begin() + points.starts[ion + 1];
  const auto from = std::lower_bound(first, last, scans.begin);
  const Index count = std::lower_bound(from, last, scans.end) - from;
  const auto rank = static_cast<Index>(kClutterShare * static_cast<float>(scans.end - scans.begin));
  if (count <= rank) return 0;
  const float* values = &points.intensity[from - points.scans.begin()];
  std::vector<float> nearby(values, values + count);
  for (Index i = 0; only_jagged && i < count; ++i) {
    const float before = i > 0 && from[i - 1] == from[i] - 1 ? values[i - 1] : 0;
    const float after = i + 1 < count && from[i + 1] == from[i] + 1 ? values[i + 1] : 0;
    nearby[i] = values[i] - (before + after) / 2;
  }
  std::ranges::nth_element(nearby, nearby.begin() + rank, std::greater());
  return nearby[rank];
}

}  // namespace

// Chemical background wanders more than its noise from scan to scan tells. Of the two sides of
// the peak the quieter one counts, since the other may hold real peaks. Near an end of the run
// there is only one side, and only what is jagged counts.
float noise_with_clutter(const Peak& peak, const Points& points, float sigma) {
  const Index reach = std::lround(kClutterSigmas * sigma);
  const Span left{peak.begin - reach, peak.begin}, right{peak.end, peak.end + reach};
  const float noise = peak.height / peak.clarity, most_if_smooth = kMostSmoothClutter * noise;
  const auto on_side = [&](Span side, float smooth_counts_to) {
    const float level = clutter(points, peak.ion, side, false);
    if (level <= smooth_counts_to) return level;
    return std::clamp(clutter(points, peak.ion, side, true), smooth_counts_to, level);
  };
  if (left.end < reach / 2) return std::max(noise, on_side(right, noise));
  if (right.begin + reach / 2 > points.scan_count) return std::max(noise, on_side(left, noise));
  return std::max(noise, std::min(on_side(left, most_if_smooth), on_side(right, most_if_smooth)));
}

}  // namespace mzkern::chromatography
