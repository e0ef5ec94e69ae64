// The passes over a run's centroids that find its ions and fill their traces.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/buffer.hpp"
#include "runtime/matrix.hpp"
#include "signals/windows.hpp"

namespace mzkern::signals {

// Scans that follow each other. Scan s has the points offsets[s] to offsets[s + 1], by rising m/z.
struct ScanBlock {
  std::span<const double> mz, intensity;
  std::span<const Index> offsets;

  Index scans() const { return std::ssize(offsets) - 1; }
};

// Working through a batch step by step lets the cache misses of its points overlap.
constexpr Index kBatch = 256;

// Calls visit(window, mz, intensity) for each point of a scan that lies in a window.
template <class Visit>
void for_each_match(const ScanBlock& block, Index scan, const Windows& windows, Visit&& visit) {
  Index found[kBatch], matched[kBatch];
  for (Index first = block.offsets[scan]; first < block.offsets[scan + 1]; first += kBatch) {
    const Index count = std::min(kBatch, block.offsets[scan + 1] - first);
    windows.find(block.mz.subspan(first, count), found);
    Index matches = 0;
    for (Index i = 0; i < count; ++i) {  // without a branch, which noise would make unpredictable
      matched[matches] = i;
      matches += found[i] != Windows::kNone;
    }
    for (const Index i : std::span(matched, matches)) {
      visit(found[i], block.mz[first + i], block.intensity[first + i]);
    }
  }
}

// Places where an ion may be, by rising m/z.
struct Seeds {
  std::vector<double> mz;
  std::vector<double> chance;  // how many points a window holds nearby, where the ion is not
};

// The summed spectrum, on a grid whose step follows the tolerance max(relative * m/z, absolute).
class SummedSpectrum {
 public:
  SummedSpectrum(double lowest_mz, double highest_mz, double relative, double absolute);

  void add(const ScanBlock& block);

  // Its maxima, of which a weaker one is left out if a stronger one is nearer than `separation`
  // tolerances, which is 1 to 4.
  Seeds seeds(double separation) const;

 private:
  struct Bin {
    float intensity = 0, points = 0;
  };

  struct Maximum {
    double level;
    Index bin;
  };

  // m/z in units of the tolerance, and back.
  double warp(double mz) const;
  double unwarp(double position) const;
  std::vector<Maximum> maxima() const;
  std::vector<Index> strongest_maxima(Index reach) const;
  double points_between(Index begin, Index end) const;

  double relative_, absolute_, crossover_;
  double origin_, bins_per_tolerance_;
  Buffer<Bin> bins_;
};

// What the scans put into one window. It takes one cache line.
struct alignas(64) Tally {
  double intensity = 0, moment = 0;  // the sums of intensity, and of intensity * m/z
  double highest = 0;                // in any one scan
  std::int32_t scans = 0, longest_streak = 0;
  // With the next window: scans that fill both, and times that the signal leaves one for the other.
  std::int32_t shared = 0, handovers = 0;
  std::int32_t last_scan = -1, streak = 0;
};

class WindowTallies {
 public:
  explicit WindowTallies(Windows windows);

  // Blocks come in the order of the run.
  void add(const ScanBlock& block);
  const Buffer<Tally>& tallies() const { return tallies_; }

 private:
  struct Hit {
    Index window;
    double intensity, moment;
  };

  void compare_neighbours(const std::vector<Hit>& hits);
  void record(const std::vector<Hit>& hits);

  Windows windows_;
  Buffer<Tally> tallies_;
  std::vector<Hit> previous_hits_;
  std::vector<std::uint8_t> was_hit_;  // in the previous scan, with a spare window at each end
  std::int32_t scan_ = 0;
};

// Adds each point to its scan's row and its window's column.
void fill_traces(const ScanBlock& block, const Windows& windows, MatrixView<double> traces);

}  // namespace mzkern::signals
