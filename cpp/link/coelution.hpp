// Finds the peaks of a run by m/z and time together.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "runtime/executor.hpp"

namespace mzkern::link {

struct TimedPeaks {
  std::span<const double> mz, rt, area;
};

class CoelutionIndex {
 public:
  // Peaks elute together if their times are at most `reach` apart.
  CoelutionIndex(const TimedPeaks& peaks, double reach);

  // For each query, the strongest peak within `width` of `mz` that elutes with `rt`, or -1. Of
  // equally strong peaks it is the first.
  std::vector<Index> strongest(std::span<const double> mz, std::span<const double> width,
                               std::span<const double> rt, Executor& executor) const;

 private:
  struct Entry {
    double mz, rt, area;
    Index peak;
  };

  Index slot_of(double rt) const;
  Index part_of(double mz) const;
  bool is_vacant(Index first_part, Index last_part) const;

  double reach_, first_rt_ = 0, slots_per_minute_ = 0, parts_per_da_ = 0;
  Index slots_ = 1, bins_ = 1;
  // A grid of time slots by m/z bins, with about one peak a cell.
  std::vector<Index> cell_starts_;
  std::vector<Entry> entries_;
  // Each bin has 64 parts, and a bit for each that holds a peak. Most queries end there.
  std::vector<std::uint64_t> occupied_;
};

}  // namespace mzkern::link
