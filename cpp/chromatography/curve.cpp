#include "chromatography/curve.hpp"

#include <numeric>

namespace mzkern::chromatography {
namespace {

// In sigmas of a peak. It widens the peak by a tenth, and keeps the valley of two 2.3 sigmas apart.
constexpr float kSmoothing = 0.45f;
constexpr float kKernelSigmas = 2.5f;
constexpr float kTopShare = 0.7f;
// Fronts fall as a Gaussian does, and tails between that and an exponential.
constexpr float kFrontPower = 2.0f, kTailPower = 1.6f;
constexpr float kLeastDecay = 0.3f, kMostDecay = 30.0f;
// A kernel twice as wide as this falls in steps, so that its cost does not grow with the width.
constexpr Index kTapsASide = 24;

// The means over an odd `length` of values, which stay level beyond their ends. The first is
// centred length - 1 before the values, and the last as far after them.
std::vector<float> running_means(std::span<const float> values, Index length) {
  const Index count = std::ssize(values), before = length - 1 + length / 2;
  std::vector<double> sums{0};
  for (Index i = -before; i < count + before; ++i) {
    sums.push_back(sums.back() + values[std::clamp<Index>(i, 0, count - 1)]);
  }
  std::vector<float> means(sums.size() - length);
  for (Index i = 0; i < std::ssize(means); ++i) {
    means[i] = static_cast<float>((sums[i + length] - sums[i]) / static_cast<double>(length));
  }
  return means;
}

}  // namespace

void Curve::copy_to(Index first, std::span<float> out) const {
  std::ranges::fill(out, 0.0f);
  const Index from = std::max(first, begin), to = std::min(first + std::ssize(out), end());
  if (from < to) std::copy_n(&values[from - begin], to - from, &out[from - first]);
}

Top top_of(std::span<const float> values, Index begin) {
  const Index count = std::ssize(values), apex = std::ranges::max_element(values) - values.begin();
  const auto crossing = [&](float level, Index step) {
    Index i = apex;
    while (i + step >= 0 && i + step < count && values[i + step] > level) i += step;
    const bool ends = i + step < 0 || i + step >= count || values[i] <= level;
    const float beyond = ends ? 0 : (values[i] - level) / (values[i] - values[i + step]);
    return static_cast<float>(begin + i) + static_cast<float>(step) * beyond;
  };
  const float upper = kTopShare * values[apex], half = values[apex] / 2;
  return {(crossing(upper, -1) + crossing(upper, 1)) / 2, crossing(half, -1), crossing(half, 1)};
}

Flank::Flank(float height, float apex, float edge, float level_at_edge)
    : height_(height),
      apex_(apex),
      distance_(std::max(std::abs(edge - apex), 0.5f)),
      decay_(level_at_edge > 0 && height > 0
                 ? std::clamp(std::log(height / level_at_edge), kLeastDecay, kMostDecay)
                 : kMostDecay),
      power_(edge > apex ? kTailPower : kFrontPower) {}

float Flank::at(float scan) const {
  return height_ * std::exp(-decay_ * std::pow(std::abs(scan - apex_) / distance_, power_));
}

float Flank::rate_at_edge() const { return power_ * decay_ / distance_; }

Smoother::Smoother(float sigma) : spread_(kSmoothing * sigma) {
  const auto reach = std::max<Index>(std::lround(kKernelSigmas * spread_), 1);
  step_ = reach / kTapsASide | 1;
  for (Index tap = -(reach / step_); tap <= reach / step_; ++tap) {
    kernel_.push_back(std::exp(-0.5f * squared(static_cast<float>(tap * step_) / spread_)));
  }
  const float total = std::accumulate(kernel_.begin(), kernel_.end(), 0.0f);
  for (float& weight : kernel_) weight /= total;
  variance_kept_ = std::inner_product(kernel_.begin(), kernel_.end(), kernel_.begin(), 0.0f) /
                   static_cast<float>(step_);
}

void Smoother::apply(std::span<const float> in, std::span<float> out) const {
  const Index count = std::ssize(in);
  std::vector<float> means;
  if (step_ > 1 && count > 0) in = means = running_means(in, step_);
  std::ranges::fill(out, 0.0f);
  for (Index tap = 0; tap < std::ssize(kernel_); ++tap) {
    const float weight = kernel_[tap];
    const Index shift = (tap - std::ssize(kernel_) / 2) * step_ + step_ - 1;
    const Index from = std::clamp<Index>(-shift, 0, count);
    const Index to = std::clamp<Index>(std::ssize(in) - shift, from, count);
    for (Index i = 0; i < from; ++i) out[i] += weight * in.front();
    for (Index i = from; i < to; ++i) out[i] += weight * in[i + shift];
    for (Index i = to; i < count; ++i) out[i] += weight * in.back();
  }
}

}  // namespace mzkern::chromatography
