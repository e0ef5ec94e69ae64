// Sorts a run's centroids by ion, in memory that follows the points.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/buffer.hpp"
#include "signals/traces.hpp"

namespace mzkern::signals {

// Ion i has the points starts[i] to starts[i + 1], at most one a scan, by rising scan.
struct IonPoints {
  Buffer<Index> starts;
  Buffer<std::int32_t> scans;
  Buffer<double> intensity, mz;
};

class PointsByIon {
 public:
  explicit PointsByIon(Windows windows) : windows_(std::move(windows)) {}

  // Blocks come in the order of the run.
  void add(const ScanBlock& block);
  IonPoints sorted() const;

 private:
  struct Point {
    std::int32_t window, scan;
    double intensity, moment;
  };

  Windows windows_;
  std::vector<std::vector<Point>> blocks_;
  std::int32_t scan_ = 0;
};

}  // namespace mzkern::signals
