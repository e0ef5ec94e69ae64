// A run's points by ion, and what is known of the instrument. Time is counted in scans.
#pragma once

#include <cmath>
#include <cstdint>
#include <span>

#include "runtime/matrix.hpp"

namespace mzkern::chromatography {

constexpr float kFwhmPerSigma = 2.35482f;
constexpr Index kNone = -1;

constexpr float squared(float value) { return value * value; }

// Ion i has the points starts[i] to starts[i + 1], by rising scan.
struct Points {
  std::span<const Index> starts;
  std::span<const std::int32_t> scans;
  std::span<float> intensity;  // at most about 1; finding the peaks takes the baseline off
  std::span<const double> mz;
  std::span<const float> delays;  // how far into a scan each ion is measured, from -1 to 1
  Index scan_count;

  Index ions() const { return std::ssize(starts) - 1; }
};

// The isotopes and adducts that ion i may have are ions[starts[i]] to ions[starts[i + 1]].
struct Relatives {
  std::span<const Index> starts, ions;
};

struct Conditions {
  float sigma;        // of the typical peak
  float floor, gain;  // of the noise that each ion has by itself
  float flicker;      // relative noise from scan to scan, which all ions may share
  float misfit;       // how far strong ions of one compound differ, relative to their intensity
  float limit;        // the typical detection limit
  float ceiling;      // points from here on are clipped
  bool fragments;     // the source breaks molecules up, so that most ions are shared

  float variance(float level) const { return floor * floor + gain * level; }
};

}  // namespace mzkern::chromatography
