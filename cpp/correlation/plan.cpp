#include "correlation/plan.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <stdexcept>
#include <utility>

namespace mzkern::correlation {
namespace {

// With these, lengths lie at most a fifth apart, and most passes have the cheap radix 8.
constexpr Index kOddParts[] = {1, 3, 5, 9, 15, 27};

// The first split needs four quarters.
constexpr Index kLengthMultiple = 4;

// At 128 bytes a bin, this leaves room in a 32 kB cache for the twiddles and the reference.
constexpr Index kCachedBins = 160;

// Large radices come first, since the first passes stream from the slower caches.
int radix_for(Index size) {
  if (size % 16 == 0 && size % 32 != 0) return 4;  // 4 x 4 is cheaper than 8 x 2
  for (const int radix : {8, 4, 2, 5}) {
    if (size % radix == 0) return radix;
  }
  return 3;
}

class Planner {
 public:
  explicit Planner(Plan& plan) : plan_(plan), sines_(plan.length / 4 + 1) {
    for (Index k = 0; k < std::ssize(sines_); ++k) {
      sines_[k] = std::sin(2 * std::numbers::pi * k / plan.length);
    }
  }

  // The branch for adjacent polynomials of `size` coefficients each, from bin `first` on. One of
  // frequency k ends as the bins k, k + length / size, k + 2 * length / size and so on.
  Branch branch(Index first, Index size, std::vector<Index> frequencies) {
    Branch result{first, size * std::ssize(frequencies), {}, {}};
    const bool cached = result.size <= kCachedBins;
    while (size > 1 && (cached || result.passes.empty())) {
      result.passes.push_back(split(size, frequencies));
      size = result.passes.back().stride;
    }
    if (cached) {
      for (const Index k : frequencies) plan_.frequencies[first++] = std::min(k, plan_.length - k);
      return result;
    }
    const Index together = std::max<Index>(kCachedBins / size, 1);
    for (Index part = 0; part < std::ssize(frequencies); part += together) {
      const auto begin = frequencies.begin() + part;
      const auto end = begin + std::min(together, std::ssize(frequencies) - part);
      result.children.push_back(branch(first + part * size, size, {begin, end}));
    }
    return result;
  }

 private:
  // Plans one pass, and replaces the frequencies by those of the parts.
  Pass split(Index size, std::vector<Index>& frequencies) {
    const int radix = radix_for(size);
    const Pass pass{radix, std::ssize(frequencies), size / radix, std::ssize(plan_.twiddles)};
    const Index spacing = plan_.length / size;
    std::vector<Index> parts;
    parts.reserve(frequencies.size() * radix);
    for (const Index k : frequencies) {
      for (int j = 1; j < radix; ++j) plan_.twiddles.push_back(root(k * pass.stride * j));
      for (int j = 0; j < radix; ++j) parts.push_back(k + j * spacing);
    }
    frequencies = std::move(parts);
    return pass;
  }

  // exp(2 pi i k / length) for k below the length.
  std::complex<double> root(Index k) const {
    const Index quarter = plan_.length / 4;
    if (k >= 2 * quarter) return -root(k - 2 * quarter);
    if (k > quarter) return {-sines_[k - quarter], sines_[2 * quarter - k]};
    return {sines_[quarter - k], sines_[k]};
  }

  Plan& plan_;
  std::vector<double> sines_;  // over a quarter of a turn
};

}  // namespace

Index fast_length(Index minimum) {
  Index best = std::numeric_limits<Index>::max();
  for (const Index odd_part : kOddParts) {
    Index length = kLengthMultiple * odd_part;
    while (length < minimum) length *= 2;
    best = std::min(best, length);
  }
  return best;
}

Plan::Plan(Index length) : length(length), odd_part(length) {
  if (length != fast_length(length)) throw std::invalid_argument("not a length of the transform");
  while (odd_part % 2 == 0) odd_part /= 2;
  frequencies.resize(bins());
  twiddles.reserve(bins());

  Planner planner(*this);
  branches.push_back(planner.branch(0, 2 * odd_part, {0}));
  for (Index size = odd_part; size <= length / 4; size *= 2) {
    branches.push_back(planner.branch(odd_part + size, size, {length / (4 * size)}));
  }
}

}  // namespace mzkern::correlation
