// Values over a few scans in a row, and the arithmetic on them.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "chromatography/run.hpp"

namespace mzkern::chromatography {

// Zero outside its scans.
struct Curve {
  Index begin = 0;
  std::vector<float> values;

  Index end() const { return begin + std::ssize(values); }
  float at(Index scan) const { return scan >= begin && scan < end() ? values[scan - begin] : 0; }
  // Writes the scans from `first` on.
  void copy_to(Index first, std::span<float> out) const;
};

// Sums term(i) over [0, count) in four independent lanes, which the compiler makes one vector.
template <class Term>
float sum_of(Index count, Term term) {
  float lanes[4] = {};
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    for (Index lane = 0; lane < 4; ++lane) lanes[lane] += term(i + lane);
  }
  for (; i < count; ++i) lanes[0] += term(i);
  return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
}

// Where the upper part of a peak lies, and how wide it is.
struct Top {
  float centre;     // of what is above 70%: the apex, between scans and steady under noise
  float low, high;  // where it passes half height, or ends
  float width() const { return high - low; }
};
Top top_of(std::span<const float> values, Index begin);

// The flank of a peak, carried on past the scan where a neighbour hides it.
class Flank {
 public:
  Flank(float height, float apex, float edge, float level_at_edge);
  float at(float scan) const;
  float rate_at_edge() const;  // of the decay, a scan

 private:
  float height_, apex_, distance_, decay_, power_;
};

// A Gaussian filter that suits peaks of the given sigma.
class Smoother {
 public:
  explicit Smoother(float sigma);

  // The ends are continued at their own level.
  void apply(std::span<const float> in, std::span<float> out) const;
  Index reach() const { return std::ssize(kernel_) / 2 * step_ + step_ / 2; }
  float spread() const { return spread_; }
  float variance_kept() const { return variance_kept_; }

 private:
  std::vector<float> kernel_;
  Index step_;  // the scans that share a weight; odd
  float spread_, variance_kept_;
};

}  // namespace mzkern::chromatography
