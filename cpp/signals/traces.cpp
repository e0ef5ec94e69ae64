#include "signals/traces.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace mzkern::signals {
namespace {

// Fine enough to part two ions that are one tolerance apart.
constexpr Index kBinsPerTolerance = 4;
// 128 MB. From m/z 50 to 2,000 the grid grows coarser only for tolerances below 0.9 ppm.
constexpr double kMostBins = 1 << 24;
// The chance level is counted from this many tolerances away, over this many windows.
constexpr Index kFlankStart = 2, kFlankWindows = 8;
// Empty bins at both ends, so that no neighbourhood needs a bounds check.
constexpr Index kMargin = kBinsPerTolerance * (kFlankStart + 2 * kFlankWindows) + 2;
// A signal that moves to the next window changes by less than this factor from scan to scan.
constexpr double kHandoverRatio = 4;

}  // namespace

SummedSpectrum::SummedSpectrum(double lowest_mz, double highest_mz, double relative,
                               double absolute)
    : relative_(relative),
      absolute_(absolute),
      crossover_(relative > 0 ? absolute / relative : std::numeric_limits<double>::infinity()) {
  if (absolute == 0) {  // any crossover below the data will do
    crossover_ = lowest_mz;
    absolute_ = relative * lowest_mz;
  }
  origin_ = warp(lowest_mz);
  const double span = warp(highest_mz) - origin_;
  if (!(span >= 0) || !std::isfinite(span)) {
    throw std::invalid_argument("the tolerance is too small for these m/z values");
  }
  bins_per_tolerance_ = std::min<double>(kBinsPerTolerance, kMostBins / std::max(span, 1.0));
  bins_ = Buffer<Bin>(static_cast<Index>(span * bins_per_tolerance_) + 1 + 2 * kMargin);
  std::uninitialized_value_construct(bins_.begin(), bins_.end());
}

double SummedSpectrum::warp(double mz) const {
  if (mz <= crossover_) return mz / absolute_;
  return (1 + std::log(mz / crossover_)) / relative_;
}

double SummedSpectrum::unwarp(double position) const {
  if (position * relative_ <= 1) return position * absolute_;
  return crossover_ * std::exp(position * relative_ - 1);
}

void SummedSpectrum::add(const ScanBlock& block) {
  const auto inner_bins = static_cast<double>(std::ssize(bins_) - 2 * kMargin);
  Index found[kBatch];
  for (Index first = 0; first < std::ssize(block.mz); first += kBatch) {
    const Index count = std::min(kBatch, std::ssize(block.mz) - first);
    for (Index i = 0; i < count; ++i) {
      const double place = (warp(block.mz[first + i]) - origin_) * bins_per_tolerance_;
      found[i] = kMargin + static_cast<Index>(place > 0 ? std::min(place, inner_bins - 1) : 0);
      __builtin_prefetch(&bins_[found[i]], 1);
    }
    for (Index i = 0; i < count; ++i) {
      constexpr double kLargestAddend = 1e30;  // keeps sums within float32
      Bin& bin = bins_[found[i]];
      bin.intensity += static_cast<float>(std::min(block.intensity[first + i], kLargestAddend));
      bin.points += 1;
    }
  }
}

// A weak but steady ion on the flank of a strong one shows only in the number of points.
std::vector<SummedSpectrum::Maximum> SummedSpectrum::maxima() const {
  const auto level = [&](Index bin, float Bin::* field) {
    return double{bins_[bin - 1].*field} + 2.0 * (bins_[bin].*field) + bins_[bin + 1].*field;
  };
  const auto is_maximum = [&](Index bin, float Bin::* field) {
    const double here = level(bin, field);
    return here > level(bin - 1, field) && here >= level(bin + 1, field);
  };
  std::vector<Maximum> found;
  for (Index bin = kMargin; bin < std::ssize(bins_) - kMargin; ++bin) {
    if (is_maximum(bin, &Bin::intensity) || is_maximum(bin, &Bin::points)) {
      found.push_back({level(bin, &Bin::intensity), bin});
    }
  }
  return found;
}

// From the strongest down, each maximum that is still free claims the bins within reach. Only
// maxima that are chained by that reach compete, so each chain is ranked by itself.
std::vector<Index> SummedSpectrum::strongest_maxima(Index reach) const {
  std::vector<Maximum> all = maxima();
  std::vector<char> claimed(bins_.size());
  std::vector<Index> kept;
  for (auto first = all.begin(), last = first; first != all.end(); first = last) {
    for (++last; last != all.end() && last->bin - last[-1].bin <= reach;) ++last;
    std::ranges::sort(first, last, {}, [](Maximum at) { return std::pair(-at.level, at.bin); });
    const Index kept_before = std::ssize(kept);
    for (const auto [level, bin] : std::span(first, last)) {
      if (claimed[bin]) continue;
      kept.push_back(bin);
      std::fill_n(claimed.begin() + bin - reach, 2 * reach + 1, true);
    }
    std::sort(kept.begin() + kept_before, kept.end());
  }
  return kept;
}

double SummedSpectrum::points_between(Index begin, Index end) const {
  return std::transform_reduce(&bins_[begin], &bins_[end], 0.0, std::plus(),
                               [](const Bin& bin) { return double{bin.points}; });
}

Seeds SummedSpectrum::seeds(double separation) const {
  const auto reach = static_cast<Index>(std::clamp(separation, 1.0, 4.0) * kBinsPerTolerance) - 1;
  constexpr Index kNear = kFlankStart * kBinsPerTolerance;
  constexpr Index kFar = kNear + 2 * kFlankWindows * kBinsPerTolerance;
  Seeds seeds;
  for (const Index bin : strongest_maxima(reach)) {
    const double left = bins_[bin - 1].intensity, right = bins_[bin + 1].intensity;
    const double mass = left + bins_[bin].intensity + right;
    const double shift = mass > 0 && std::isfinite(mass) ? (right - left) / mass : 0;
    const double place = static_cast<double>(bin - kMargin) + 0.5 + shift;
    seeds.mz.push_back(unwarp(origin_ + place / bins_per_tolerance_));
    // The emptier side, since the other may hold an ion.
    const double flank =
        std::min(points_between(bin - kFar, bin - kNear), points_between(bin + kNear, bin + kFar));
    seeds.chance.push_back(flank / kFlankWindows);
  }
  return seeds;
}

WindowTallies::WindowTallies(Windows windows)
    : windows_(std::move(windows)), tallies_(windows_.size()), was_hit_(windows_.size() + 2) {
  std::uninitialized_value_construct(tallies_.begin(), tallies_.end());
}

void WindowTallies::add(const ScanBlock& block) {
  std::vector<Hit> hits;
  for (Index scan = 0; scan < block.scans(); ++scan, ++scan_) {
    hits.clear();
    for_each_match(block, scan, windows_, [&](Index window, double mz, double intensity) {
      __builtin_prefetch(&tallies_[window], 1);
      if (hits.empty() || hits.back().window != window) hits.push_back({window, 0, 0});
      hits.back().intensity += intensity;
      hits.back().moment += intensity * mz;
    });
    record(hits);
    compare_neighbours(hits);
    for (const Hit& hit : previous_hits_) was_hit_[hit.window + 1] = 0;
    for (const Hit& hit : hits) was_hit_[hit.window + 1] = 1;
    std::swap(hits, previous_hits_);
  }
}

void WindowTallies::record(const std::vector<Hit>& hits) {
  for (const Hit& hit : hits) {
    Tally& tally = tallies_[hit.window];
    tally.intensity += hit.intensity;
    tally.moment += hit.moment;
    tally.highest = std::max(tally.highest, hit.intensity);
    tally.scans += 1;
    tally.streak = tally.streak * was_hit_[hit.window + 1] + 1;
    tally.last_scan = scan_;
    tally.longest_streak = std::max(tally.longest_streak, tally.streak);
  }
}

// A handover: a window has just come on, and its neighbour, of like intensity, has just gone off.
void WindowTallies::compare_neighbours(const std::vector<Hit>& hits) {
  for (Index i = 0; i < std::ssize(hits); ++i) {
    const Hit& hit = hits[i];
    if (i > 0 && hits[i - 1].window == hit.window - 1) tallies_[hit.window - 1].shared += 1;
    // One rare branch, since ions and noise alternate beyond prediction.
    const std::uint8_t* before = &was_hit_[hit.window + 1];
    if ((before[-1] | before[1]) <= before[0]) continue;
    for (auto other = std::ranges::lower_bound(previous_hits_, hit.window - 1, {}, &Hit::window);
         other != previous_hits_.end() && other->window <= hit.window + 1; ++other) {
      const bool went_off = tallies_[other->window].last_scan != scan_;
      const bool alike = hit.intensity < kHandoverRatio * other->intensity &&
                         other->intensity < kHandoverRatio * hit.intensity;
      tallies_[std::min(hit.window, other->window)].handovers += went_off && alike;
    }
  }
}

void fill_traces(const ScanBlock& block, const Windows& windows, MatrixView<double> traces) {
  for (Index scan = 0; scan < block.scans(); ++scan) {
    for_each_match(block, scan, windows, [&](Index window, double, double intensity) {
      traces(scan, window) += intensity;
    });
  }
}

}  // namespace mzkern::signals
