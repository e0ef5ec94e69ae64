// Evidence from the sample's chemistry: what kinds of formula win its other peaks.
#pragma once

#include <span>
#include <vector>

#include "annotation/rows.hpp"

namespace mzkern::annotation {

// Sorts the rows into families, which share all but C, H and O, and into regions of a van Krevelen
// plot. One that wins more peaks than is due to it is favoured; no row vouches for itself.
class Sample {
 public:
  // `ratios` has the columns of C, H, N and O, or -1. `expected` is each row's share of its peak.
  Sample(Offsets offsets, Counts counts, std::span<const std::uint64_t> family_keys,
         std::span<const Index> ratios, std::span<const double> expected);

  Index rows() const { return std::ssize(family_); }

  // Turns each row's count of believed relatives into its whole factor.
  void weigh(std::span<const double> belief, std::span<double> factor, Executor& executor) const;

 private:
  std::vector<Index> offsets_;
  std::vector<float> expected_;
  std::vector<std::int32_t> family_;
  std::vector<std::uint8_t> region_;
  std::vector<double> region_shares_;    // of all rows
  std::vector<std::uint64_t> elements_;  // of each family, a bit a column
};

}  // namespace mzkern::annotation
