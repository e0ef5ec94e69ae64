// A piece of one ion's trace, with every scan filled in and its baseline known.
#pragma once

#include <vector>

#include "chromatography/curve.hpp"
#include "noise/baseline.hpp"

namespace mzkern::chromatography {

// Working memory that one thread loads again and again. Indices count from `begin`.
class Trace {
 public:
  Trace(const Points& points, const Conditions& conditions);

  // Points further apart than this are in different pieces, so that empty scans cost nothing.
  Index longest_gap() const { return 2 * margin_; }
  // Loads the points `first` to `last` of an ion, and takes the baseline off them in the run.
  void load(Index ion, Index first, Index last, float detection_limit);

  Index size() const { return std::ssize(raw); }
  Index margin() const { return margin_; }
  const Smoother& smoother() const { return smoother_; }
  // The variance that an ion has by itself at a total intensity.
  float own_variance(float level) const;
  // The noise of the smoothed trace at scan i, were it so high above the baseline.
  float noise(Index i, float net) const;

  Index begin = 0;
  std::vector<float> raw, baseline;
  std::vector<float> smooth;    // above the baseline
  std::vector<char> is_filled;  // a drop-out, for which `raw` has an interpolated value

 private:
  void fill_dropouts(Index first, Index last);
  void undo_delay(float delay);
  void find_baseline();

  const Points& points_;
  const Conditions& conditions_;
  const Smoother smoother_;
  const Index margin_, reach_;
  float limit_ = 0;
  noise::BaselineFinder finder_;
  std::vector<double> sums_;
  std::vector<Index> counts_;
};

}  // namespace mzkern::chromatography
