// Finds the window of m/z that a point falls into, in constant time.
#pragma once

#include <bit>
#include <cstdint>
#include <span>

#include "runtime/buffer.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::signals {

// One closed m/z interval an ion, rising. A point on a shared end belongs to the lower one.
class Windows {
 public:
  static constexpr Index kNone = -1;

  Windows(std::span<const double> low, std::span<const double> high);

  Index size() const { return bounds_.size(); }

  // Stores the window of each m/z, or kNone.
  void find(std::span<const double> mz, Index* found) const;

 private:
  struct Bounds {
    double low, high;
  };

  // The bits of a positive double rise with it, nearly as its logarithm does.
  std::size_t bucket_of(double mz) const {
    const auto bits = std::bit_cast<std::uint64_t>(mz);
    return bits > first_bits_ ? (bits - first_bits_) >> shift_ : 0;
  }

  Buffer<Bounds> bounds_;
  Buffer<std::uint32_t> first_in_bucket_;  // the first window that ends in or past it
  std::uint64_t first_bits_ = 0;
  int shift_ = 0;
};

}  // namespace mzkern::signals
