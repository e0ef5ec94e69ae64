// The schedule of a real Fourier transform: its passes, their twiddles, and where each bin lands.
//
// A trace of length N is a polynomial modulo z^N - 1, and its spectrum is its value at the roots.
// As z^N - 1 = (z^(N/2) - 1)(z^(N/4) - i)(z^(N/4) + i), additions alone split it into a real
// polynomial of half the length, which splits again, and a complex one of a quarter; the third
// factor only holds the conjugates. Each complex polynomial is a branch, which mixed-radix passes
// reduce to its bins. The bins are left out of order: a product of spectra does not care.
#pragma once

#include <complex>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::correlation {

// The shortest length that a Plan takes and that is at least `minimum`.
Index fast_length(Index minimum);

// How many lanes of a vector each trace is to take, in a transform of that length: one, or all.
int lanes_for(Index length, Index ions, int value_bytes);

// Splits each of `groups` adjacent polynomials into `radix` of `stride` coefficients.
struct Pass {
  int radix;
  Index groups, stride;
  Index first_twiddle;  // each group has radix - 1 of them
};

// A range of bins that needs nothing outside it. One that fits the first-level cache is a leaf,
// and holds all of its passes; a larger one holds its first and leaves the rest to its children.
struct Branch {
  Index first, size;
  std::vector<Pass> passes;  // the last pass of a leaf has radix 8 or 9
  std::vector<Branch> children;
};

struct Plan {
  explicit Plan(Index length);

  Index bins() const { return length / 2 + base; }

  // The splitting ends at a real polynomial of 2 * base coefficients. It is transformed as a
  // complex one, so the first 2 * base bins hold each conjugate too.
  bool holds_conjugate_of(Index bin) const { return bin < 2 * base; }

  Index length;
  Index base;  // the size of the smallest branch; the length is this times a power of two
  std::vector<Branch> branches;
  std::vector<std::complex<double>> twiddles;
  std::vector<Index> frequencies;  // of each bin, in cycles a length; those above half are negative
};

// The Gaussian low-pass filter at a frequency of `ratio` times the cutoff.
double lowpass_gain(double ratio);

// That filter at each bin. The cutoff is in cycles a scan, and may be infinite.
// If a trace is spread over several lanes, a bin has a gain for each; see LaneTransform.
std::vector<double> lowpass_gains(const Plan& plan, int lanes, double cutoff);

}  // namespace mzkern::correlation
