#include "correlation/plan.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <stdexcept>
#include <utility>

#include "runtime/isa.hpp"

namespace mzkern::correlation {
namespace {

struct Base {
  Index size;
  int last_radix;
};

// With these, lengths lie at most a fifth apart, and the fused last pass needs only two forms.
constexpr Base kBases[] = {{8, 8}, {24, 8}, {40, 8}, {9, 9}, {27, 9}, {45, 9}};

// At 128 bytes a bin, this leaves room in a 32 kB cache for the twiddles and the reference.
constexpr Index kCachedBins = 128;

// The shortest length on this base that is at least `minimum`. The first split needs four quarters.
Index length_on(Base base, Index minimum) {
  Index length = 4 * base.size;
  while (length < minimum) length *= 2;
  return length;
}

Base best_base(Index minimum) {
  return std::ranges::min(kBases, {}, [&](Base base) { return length_on(base, minimum); });
}

// Takes as few passes as the radices 2, 3, 4, 5, 6 and 8 allow, large ones first.
int radix_for(Index size, int last_radix) {
  const Index rest = size / last_radix;
  if (rest == 1) return last_radix;
  if (rest <= 8) return rest;
  return rest == 10 ? 2 : rest < 32 ? 4 : 8;
}

class Planner {
 public:
  Planner(Plan& plan, int last_radix)
      : plan_(plan), last_radix_(last_radix), sines_(plan.length / 4 + 1) {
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
      for (const Index k : frequencies) plan_.frequencies[first++] = k;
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
    const int radix = radix_for(size, last_radix_);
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
  int last_radix_;
  std::vector<double> sines_;  // over a quarter of a turn
};

// `count` is a power of two above `number`.
int with_bits_reversed(int number, int count) {
  int reversed = 0;
  for (int bit = 1; bit < count; bit *= 2) reversed = 2 * reversed + ((number & bit) != 0);
  return reversed;
}

}  // namespace

Index fast_length(Index minimum) { return length_on(best_base(minimum), minimum); }

int lanes_for(Index length, Index ions, int value_bytes) {
  // Spreading a trace costs about half as much again, and two small tables for the call. It leaves
  // no lane idle, and needs a fraction of the cache, which a block outgrows from kLong on.
  constexpr Index kShortest = 1024, kLong = 4096;
  const int lanes = active_vector_bytes() / value_bytes;
  const bool divides = length >= kShortest && fast_length(length / lanes) * lanes == length;
  return divides && ions <= (length >= kLong ? lanes : lanes / 2) ? lanes : 1;
}

Plan::Plan(Index length) : length(length), base(best_base(length).size) {
  if (length != fast_length(length)) throw std::invalid_argument("not a length of the transform");
  frequencies.resize(bins());
  twiddles.reserve(bins());

  Planner planner(*this, best_base(length).last_radix);
  branches.push_back(planner.branch(0, 2 * base, {0}));
  for (Index size = base; size <= length / 4; size *= 2) {
    branches.push_back(planner.branch(base + size, size, {length / (4 * size)}));
  }
}

double lowpass_gain(double ratio) {
  // Smaller gains change no digit, and would lead float32 into slow subnormal numbers.
  constexpr double kLeastExponent = -60;
  const double exponent = -ratio * ratio / 2;
  return exponent < kLeastExponent ? 0 : std::exp2(exponent);
}

std::vector<double> lowpass_gains(const Plan& plan, int lanes, double cutoff) {
  const Index length = plan.length * lanes;
  std::vector<double> gains(plan.bins() * lanes);
  for (int lane = 0; lane < lanes; ++lane) {
    const Index shift = with_bits_reversed(lane, lanes) * plan.length;
    for (Index bin = 0; bin < plan.bins(); ++bin) {
      const Index frequency = plan.frequencies[bin] + shift;
      const double ratio = std::min(frequency, length - frequency) / (length * cutoff);
      gains[bin * lanes + lane] = lowpass_gain(ratio);
    }
  }
  return gains;
}

}  // namespace mzkern::correlation
