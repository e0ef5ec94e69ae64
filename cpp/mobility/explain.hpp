// Explains each channel's drift trace by sets of at most three peak profiles.
//
// A channel y has its own metric W = diag(weights) - sum(u u'), where each u is a distortion that
// it may show at little cost. Profiles P with the amounts a >= 0 have the likelihood
//   (1 + misfit / kMisfitScale)^-kTailPower,  misfit = (y - P a)' W (y - P a).
// A set's probability is its prior times that likelihood, at the best total amount and averaged
// over the mixing ratios. A pair's ratio is log-logistic about that of the two species' strengths,
// so that a minor species is expected to be minor in the channels that it shares.
#pragma once

#include <vector>

#include "runtime/executor.hpp"
#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::mobility {

inline constexpr int kDistortions = 3;  // baseline, shift and broadening
inline constexpr int kOwnSlopes = 2;    // of a profile, by its position and by its width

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
  const double* stiffness;    // count: the precision of the prior on a triple's amounts
  const double* log_totals;   // count
};

struct Species {
  Index count, shared_slopes;   // the latter by parameters that all have in common: the peak shape
  const double* profiles;       // count x bins
  const double* slopes;         // count x (kOwnSlopes + shared_slopes) x bins
  const double* log_strengths;  // count: of the usual amount in a channel
  const double* affinities;     // channels x count: a factor on the prior of the sets that it leads
  int half_steepness;           // twice the shape parameter of the log-logistic law of ratios
  double independence;  // how much of a channel's excess over the usual is its leader's alone
  const double* prior;  // count x count: of each pair, and on the diagonal of each alone
  double triple_prior;  // of a triple, as a multiple of the sum over its three pairs
  double empty_prior;   // positive, so that every channel has an explanation

  // Each species' own, then the shared ones.
  Index parameters() const { return kOwnSlopes * count + shared_slopes; }
};

// Sums over the channels of expectations over their sets.
struct Tally {
  explicit Tally(const Species& species);
  void add(const Tally& other);

  std::vector<double> sets;       // species x species, laid out as the prior
  double triples = 0;             // channels that take three profiles
  std::vector<double> gradient;   // parameters: of the evidence, through the misfit
  std::vector<double> curvature;  // parameters x parameters: Gauss-Newton's, with amounts refitted
};

// Where the results of each channel go.
struct Findings {
  double* evidence;  // channels: a log probability
  double* presence;  // channels x species: the probability that it is there
  double* amounts;   // channels x species: expected
};

Tally explain(const Channels& channels, const Species& species, const Findings& findings,
              Executor& executor);

// One task of `explain`: the channels from `first` to `end`.
template <Isa>
void explain_range(const Channels& channels, const Species& species, Index first, Index end,
                   const Findings& findings, Tally& tally);

}  // namespace mzkern::mobility
