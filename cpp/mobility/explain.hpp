// Explains each channel's drift trace by sets of at most three peak profiles.
//
// A channel y has its own metric W = diag(weights) - sum(u u'), where each u is a distortion that
// it may show at little cost. A set of m profiles P gets the amounts a that minimise
//   misfit = (y - P a)' W (y - P a) + stiffness * sum((a - mean(a))^2),
// and is ruled out if one is negative. Its probability is
//   prior * occam * (1 + misfit / kMisfitScale)^-kTailPower,
// where occam is the share of the possible mixing ratios that the trace leaves open.
#pragma once

#include <span>
#include <vector>

#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::mobility {

inline constexpr int kDistortions = 3;  // baseline, shift and broadening
inline constexpr int kSlopes = 2;       // of a profile, by position and by width

// Student's law: close to exp(-misfit / 2) at the usual misfit of about 12, while a channel that
// fits nothing cannot outvote the others.
inline constexpr int kTailPower = 32;
inline constexpr double kMisfitScale = 52.0;

// With more profiles than this, a channel's sets are drawn from a shortlist: the profiles that fit
// it best alone, then those that best complete the very best.
inline constexpr int kShortlist = 8;
inline constexpr int kBestAlone = 5;

// Every array here is dense and in C order.
struct Channels {
  Index count, bins;
  const double* traces;       // count x bins
  const double* weights;      // count x bins
  const double* distortions;  // count x kDistortions x bins
  const double* stiffness;    // count; positive
  const Index* levels;        // count: of saturation, which picks the form of the profiles
};

struct Species {
  Index count, levels;
  const double* profiles;  // levels x count x bins
  const double* slopes;    // levels x count x kSlopes x bins
  const double* prior;     // count x count: of each pair, and on the diagonal of each alone
  double triple_prior;     // of a triple, as a multiple of the sum over its three pairs
  double empty_prior;      // positive, so that every channel has an explanation
};

// Sums over the channels of expectations over their sets.
struct Tally {
  explicit Tally(Index species);
  void add(const Tally& other);

  std::vector<double> sets;       // species x species, laid out as the prior
  double triples = 0;             // channels that take three profiles
  std::vector<double> members;    // species: channels that hold it
  std::vector<double> need;       // species: the evidence that is lost without it
  std::vector<double> gradient;   // species x kSlopes: of the evidence, through the misfit
  std::vector<double> curvature;  // species x kSlopes x kSlopes: Gauss-Newton's
};

// Fills `evidence` (a log probability a channel) and `amounts` (channels x species, expected).
Tally explain(const Channels& channels, const Species& species, std::span<double> evidence,
              std::span<double> amounts, Executor& executor);

// One task of `explain`: the channels from `first` to `end`.
template <Isa>
void explain_range(const Channels& channels, const Species& species, Index first, Index end,
                   std::span<double> evidence, std::span<double> amounts, Tally& tally);

}  // namespace mzkern::mobility
