// The sets of one channel, weighed from its products with the shortlist. For explain.simd.cpp.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <vector>

#include "mobility/explain.hpp"
#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA::channel_sets {

using namespace mobility;
using Row = std::array<double, kShortlist>;

// A pair's ratio is integrated by the midpoint rule, over so many standard errors to either side.
inline constexpr int kNodes = 16;
inline constexpr double kReach = 4.0;
inline constexpr double kEdge = 1e-12;  // keeps the odds of a node finite
// A set that is less likely than this, against the best so far, is dropped.
inline constexpr double kHopeless = 1e-9;
// Keeps the tail power of a hopeless fit above the smallest double.
inline constexpr double kWorstMisfit = 1e9;
// Profiles whose Gram determinant is under this share of its diagonal's product are the same.
inline constexpr double kCollinear = 1e-12;

// Channels further than this from the usual log amount tell no more about their ratio.
inline constexpr double kFurthest = 2.0;

// Products in the channel's metric. Indices are places on the shortlist.
struct Products {
  int listed;
  double trace_norm, stiffness, log_total;
  std::array<Index, kShortlist> species;
  Row right, affinities;
  std::array<Row, kShortlist> gram, prior;
};

// Expectations within one set. Trust is the slope of the tail law: 1 at the usual misfit.
struct Set {
  int size;
  std::array<int, 3> members;
  double probability, trust;
  std::array<double, 3> amounts, trusted_amounts;
  std::array<std::array<double, 3>, 3> trusted_products;
};

inline constexpr double kTrustPerCloseness = 2 * kTailPower / kMisfitScale;

// From `closeness`, which is 1 / (1 + misfit / kMisfitScale).
template <class T>
MZKERN_INLINE T tail_law(T closeness) {
  static_assert(std::has_single_bit(unsigned{kTailPower}));
  for (int power = 1; power < kTailPower; power *= 2) closeness *= closeness;
  return closeness;
}

inline double closeness_of(double misfit) {
  return kMisfitScale / (kMisfitScale + std::clamp(misfit, 0.0, kWorstMisfit));
}

class Weigher {
 public:
  explicit Weigher(const Species& species) : species_(species), strengths_(species.count) {
    for (Index k = 0; k < species.count; ++k) strengths_[k] = std::exp(species.log_strengths[k]);
    for (int node = 0; node < kNodes; ++node) midpoints_[node] = (node + 0.5) / kNodes;
  }

  const std::vector<Set>& weigh(const Products& of) {
    sets_.clear();
    best_ = 0;
    keep(of, 0, {}, {}, species_.empty_prior);
    for (int a = 0; a < of.listed; ++a) {
      if (of.right[a] > 0 && of.gram[a][a] > 0) {
        keep(of, 1, {a}, {of.right[a] / of.gram[a][a]}, of.prior[a][a] * of.affinities[a]);
      }
    }
    for (int a = 0; a < of.listed; ++a) {
      for (int b = a + 1; b < of.listed; ++b) {
        weigh_pair(of, a, b);
        for (int c = b + 1; c < of.listed; ++c) weigh_triple(of, a, b, c);
      }
    }
    return sets_;
  }

 private:
  using V = Vec<double>;

  double strength(const Products& of, int a) const { return strengths_[of.species[a]]; }

  // The stronger of two species, or the first of equals.
  int leader(const Products& of, int a, int b) const {
    const double first = strength(of, a), second = strength(of, b);
    return first > second || (first == second && of.species[a] < of.species[b]) ? a : b;
  }

  // The root of the ratio b : a that is expected. A tall channel owes its height to the leader.
  double root_of_ratio(const Products& of, int a, int b) const {
    const double first = strength(of, a), second = strength(of, b);
    const double excess =
        std::clamp(of.log_total - std::log(first + second), -kFurthest, kFurthest);
    const double lead = (second - first) / (second + first);
    return std::sqrt(second / first) * std::exp(species_.independence * excess * lead / 2);
  }

  // Adds a set whose amounts are taken at their best values.
  void keep(const Products& of, int size, std::array<int, 3> members, std::array<double, 3> amounts,
            double weight) {
    double misfit = of.trace_norm;
    for (int i = 0; i < size; ++i) misfit -= amounts[i] * of.right[members[i]];
    const double closeness = closeness_of(misfit), probability = weight * tail_law(closeness);
    if (probability < kHopeless * best_) return;
    best_ = std::max(best_, probability);
    Set set{size, members, probability, kTrustPerCloseness * closeness, amounts, {}, {}};
    for (int i = 0; i < size; ++i) {
      set.trusted_amounts[i] = set.trust * amounts[i];
      for (int j = 0; j < size; ++j)
        set.trusted_products[i][j] = set.trust * amounts[i] * amounts[j];
    }
    sets_.push_back(set);
  }

  // The best ratio of a minor species is often negative, so the ratio is integrated, not fitted.
  void weigh_pair(const Products& of, int a, int b) {
    const double aa = of.gram[a][a], bb = of.gram[b][b], ab = of.gram[a][b];
    const double ra = of.right[a], rb = of.right[b];
    if (!(aa > 0 && bb > 0 && std::max(ra, rb) > 0)) return;
    const auto overlap_at = [&](auto share) { return ra + share * (rb - ra); };
    const auto norm_at = [&](auto share) {
      return (1 - share) * ((1 - share) * aa + 2 * share * ab) + share * share * bb;
    };

    const double determinant = aa * bb - ab * ab;
    const double x = std::max(bb * ra - ab * rb, 0.0), y = std::max(aa * rb - ab * ra, 0.0);
    const bool differ = determinant > kCollinear * aa * bb && x + y > 0;
    const double centre = differ ? y / (x + y) : rb > ra;
    const double total = overlap_at(centre) / norm_at(centre);
    const double closest = closeness_of(of.trace_norm - total * overlap_at(centre));
    const double prior = of.prior[a][b] * of.affinities[leader(of, a, b)];
    if (!(total > 0) || prior * tail_law(closest) < kHopeless * best_) return;
    const double variance = norm_at(centre) / (determinant * kTrustPerCloseness * closest);
    const double reach = differ ? kReach * std::sqrt(variance) / total : 1.0;

    // Nodes are even on a scale halfway between the share's own and that of its prior.
    const double tilt = root_of_ratio(of, a, b);
    const auto on_scale = [&](double share) { return share / (share + tilt * (1 - share)); };
    const double first = on_scale(std::max(centre - reach, 0.0));
    const double span = on_scale(std::min(centre + reach, 1.0)) - first;

    V mass{}, trust{}, amounts[2]{}, trusted[2]{}, squares[2]{}, cross{};
    for (int node = 0; node < kNodes; node += kLanes<double>) {
      const V even = first + span * load(&midpoints_[node]);
      const V place = min(max(even, broadcast(kEdge)), broadcast(1 - kEdge));
      const V share = tilt * place / (tilt * place + (1 - place));
      const V overlap = max(overlap_at(share), V{}), sum = overlap / norm_at(share);
      const V misfit = min(max(of.trace_norm - sum * overlap, V{}), broadcast(kWorstMisfit));
      const V closeness = kMisfitScale / (kMisfitScale + misfit);
      const V odds = place / (tilt * (1 - place));  // over those expected
      const V root = sqrt(odds);
      V power = root;
      for (int factors = 1; factors < species_.half_steepness; ++factors) power *= root;
      const V density =
          0.5 * species_.half_steepness * power / ((1 + power) * (1 + power) * place * (1 - place));
      const V weight = tail_law(closeness) * density;
      const V slope = weight * kTrustPerCloseness * closeness;
      const V parts[2] = {sum * (1 - share), sum * share};
      mass += weight;
      trust += slope;
      cross += slope * parts[0] * parts[1];
      for (int i = 0; i < 2; ++i) {
        amounts[i] += weight * parts[i];
        trusted[i] += slope * parts[i];
        squares[i] += slope * parts[i] * parts[i];
      }
    }
    const double whole = sum_of_lanes(mass), probability = prior * whole * span / kNodes;
    if (!(probability > kHopeless * best_)) return;
    best_ = std::max(best_, probability);
    const auto mean = [&](V sums) { return sum_of_lanes(sums) / whole; };
    sets_.push_back({2,
                     {a, b},
                     probability,
                     mean(trust),
                     {mean(amounts[0]), mean(amounts[1])},
                     {mean(trusted[0]), mean(trusted[1])},
                     {{{mean(squares[0]), mean(cross)}, {mean(cross), mean(squares[1])}}}});
  }

  // Triples are rare, and Laplace's approximation will do: Cramer's rule gives the amounts, and the
  // sum of its cofactors the share of the possible ratios that the trace leaves open.
  void weigh_triple(const Products& of, int a, int b, int c) {
    const double third = of.stiffness / 3;
    const double aa = of.gram[a][a] + 2 * third, ab = of.gram[a][b] - third;
    const double bb = of.gram[b][b] + 2 * third, ac = of.gram[a][c] - third;
    const double cc = of.gram[c][c] + 2 * third, bc = of.gram[b][c] - third;
    const double caa = bb * cc - bc * bc, cab = ac * bc - ab * cc;
    const double cbb = aa * cc - ac * ac, cac = ab * bc - ac * bb;
    const double ccc = aa * bb - ab * ab, cbc = ab * ac - aa * bc;
    const double x = caa * of.right[a] + cab * of.right[b] + cac * of.right[c];
    const double y = cab * of.right[a] + cbb * of.right[b] + cbc * of.right[c];
    const double z = cac * of.right[a] + cbc * of.right[b] + ccc * of.right[c];
    if (!(std::min({x, y, z}) > 0)) return;
    const double determinant = aa * caa + ab * cab + ac * cac;
    const double cofactors = caa + cbb + ccc + 2 * (cab + cac + cbc);
    if (!(determinant > 0 && cofactors > 0)) return;
    const double occam = of.stiffness * std::sqrt(3 / cofactors), scale = 1 / determinant;
    const double sa = strength(of, a), sb = strength(of, b), sc = strength(of, c);
    const double mean = (x + y + z) / (x / sa + y / sb + z / sc);
    const double ratio_density = (mean / sa) * (mean / sb) * (mean / sc);
    const double prior = species_.triple_prior * (of.prior[a][b] + of.prior[a][c] + of.prior[b][c]);
    keep(of, 3, {a, b, c}, {x * scale, y * scale, z * scale},
         prior * of.affinities[leader(of, leader(of, a, b), c)] *
             std::min(occam * ratio_density, 1.0));
  }

  const Species& species_;
  std::vector<double> strengths_;
  std::array<double, kNodes> midpoints_;
  double best_ = 0;
  std::vector<Set> sets_;
};

}  // namespace mzkern::MZKERN_ISA::channel_sets
