#include <cmath>
#include <numeric>

#include "annotation/isotopes.hpp"

namespace mzkern::annotation {
namespace {

// Weaker isotopologues are not looked for: as a share of their ion, and of the detection limit.
constexpr double kLeastRatio = 1e-3, kLeastHeight = 0.15;
// A claimed peak's height, over that expected. FT instruments under-report weak peaks.
constexpr double kLowestHeight = 0.25, kHighestHeight = 2.5;
// Lying at the right place with the right height outweighs this much of a peak's own merit.
constexpr double kClaimOdds = 1000;
// Many atoms of tin or xenon have more isotopologues than any list resolves.
constexpr int kMostIsotopologues = 4000;

struct Claim {
  Index source, row, target;
  double total, tallest;  // heights over the ion's; all that fall on one peak add up
  std::vector<std::int32_t> swaps;
};

// Walks through the isotopologues of one ion that are tall enough to be seen.
class Pattern {
 public:
  Pattern(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps)
      : peaks_(peaks),
        ions_(ions),
        swaps_(swaps),
        used_(swaps.size()),
        left_(ions.counts.columns) {}

  void add_claims(Index peak, std::vector<Claim>& claims) {
    peak_ = peak, row_ = ions_.offsets[peak], visited_ = 0;
    if (row_ == ions_.offsets[peak + 1] || peaks_.intensity[peak] <= 0) return;
    least_ = std::max(kLeastRatio, kLeastHeight * peaks_.limit[peak] / peaks_.intensity[peak]);
    for (Index column = 0; column < ions_.counts.columns; ++column) {
      left_[column] = ions_.counts(row_, column);
    }
    found_.clear();
    descend(0, 1, 0);
    for (Claim& claim : found_) {
      claim.total = peaks_.intensity[claim.target] / (claim.total * peaks_.intensity[peak]);
      if (claim.total >= kLowestHeight && claim.total <= kHighestHeight) {
        claims.push_back(std::move(claim));
      }
    }
  }

 private:
  void descend(std::size_t first, double height, double shift) {
    for (std::size_t place = first; place < swaps_.size(); ++place) {
      const Swap& swap = swaps_[place];
      const Index there = used_[place] + (swap.target < 0 ? 0 : ions_.counts(row_, swap.target));
      const double next = height * swap.ratio * left_[swap.source] / static_cast<double>(there + 1);
      if (next < least_ || ++visited_ > kMostIsotopologues) continue;
      ++used_[place], --left_[swap.source];
      note(next, shift + swap.shift);
      descend(place, next, shift + swap.shift);
      --used_[place], ++left_[swap.source];
    }
  }

  void note(double height, double shift) {
    const double mz = peaks_.mz[peak_] + shift / std::max(std::abs(ions_.charges[row_]), 1);
    const Index target = peaks_.match(peak_, mz, peaks_.place_of(mz));
    if (target < 0) return;
    for (Claim& claim : found_) {
      if (claim.target != target) continue;
      claim.total += height;
      if (height > claim.tallest) claim.tallest = height, claim.swaps = used_;
      return;
    }
    found_.push_back({peak_, row_, target, height, height, used_});
  }

  const PeakList& peaks_;
  const Ions& ions_;
  const std::span<const Swap> swaps_;
  std::vector<std::int32_t> used_, left_;
  std::vector<Claim> found_;
  Index peak_ = 0, row_ = 0;
  int visited_ = 0;
  double least_ = 0;
};

// Decides which peaks are ions in their own right. An isotopologue's own formula is a chance match,
// so what that claims does not count; peaks that claim each other in a ring are taken by merit.
std::vector<bool> settle(Index peaks, std::span<const Claim> claims,
                         std::span<const double> merit) {
  enum State : char { kOpen, kIon, kClaimed };
  std::vector<State> state(peaks, kOpen);
  std::vector<Index> claimants(peaks), first(peaks + 1), ready, contested;
  for (const Claim& claim : claims) ++claimants[claim.target], ++first[claim.source + 1];
  std::partial_sum(first.begin(), first.end(), first.begin());
  const auto claims_of = [&](Index peak) {
    return claims.subspan(first[peak], first[peak + 1] - first[peak]);
  };
  const auto make_ion = [&](Index peak) {
    if (state[peak] != kOpen) return;
    state[peak] = kIon;
    for (const Claim& claim : claims_of(peak)) {
      if (state[claim.target] != kOpen) continue;
      state[claim.target] = kClaimed;
      for (const Claim& empty : claims_of(claim.target)) {
        if (--claimants[empty.target] == 0) ready.push_back(empty.target);
      }
    }
  };
  const auto drain = [&] {
    for (std::size_t next = 0; next < ready.size(); ++next) make_ion(ready[next]);
    ready.clear();
  };
  for (Index peak = 0; peak < peaks; ++peak) {
    if (first[peak] < first[peak + 1]) (claimants[peak] ? contested : ready).push_back(peak);
  }
  drain();
  std::stable_sort(contested.begin(), contested.end(), [&](Index a, Index b) {
    return merit[claims_of(a)[0].row] > merit[claims_of(b)[0].row];
  });
  for (const Index peak : contested) make_ion(peak), drain();

  std::vector<bool> is_ion(peaks);
  for (Index peak = 0; peak < peaks; ++peak) {
    is_ion[peak] = state[peak] == kIon && first[peak] < first[peak + 1];
  }
  return is_ion;
}

}  // namespace

Claims claim_isotopologues(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps,
                           std::span<const double> merit, Executor& executor) {
  std::vector<std::vector<Claim>> by_task(ceil_div(peaks.size(), kPeaksPerTask));
  for_blocks(peaks.size(), kPeaksPerTask, executor, [&](Index begin, Index end) {
    Pattern pattern(peaks, ions, swaps);
    for (Index peak = begin; peak < end; ++peak) {
      pattern.add_claims(peak, by_task[begin / kPeaksPerTask]);
    }
  });
  std::vector<Claim> claims;
  for (std::vector<Claim>& part : by_task) {
    for (Claim& claim : part) {
      const Index own = ions.offsets[claim.target];
      const bool has_own = own < ions.offsets[claim.target + 1];
      if (has_own && merit[own] > kClaimOdds * merit[claim.row]) continue;
      claims.push_back(std::move(claim));
    }
  }

  const std::vector<bool> is_ion = settle(peaks.size(), claims, merit);
  std::vector<const Claim*> best(peaks.size());
  const auto misfit = [](const Claim& claim) { return std::max(claim.total, 1 / claim.total); };
  for (const Claim& claim : claims) {
    if (!is_ion[claim.source] || is_ion[claim.target]) continue;
    const Claim*& held = best[claim.target];
    if (!held || misfit(claim) < misfit(*held)) held = &claim;
  }
  Claims settled;
  for (const Claim* claim : best) {
    if (!claim) continue;
    settled.peak.push_back(claim->target);
    settled.row.push_back(claim->row);
    settled.swaps.insert(settled.swaps.end(), claim->swaps.begin(), claim->swaps.end());
  }
  return settled;
}

}  // namespace mzkern::annotation
