#include "mobility/explain.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace mobility;
using V = Vec<double>;
constexpr int kWidth = kLanes<double>;

// A profile that is less likely than this to be in a channel is not moved by it.
constexpr double kNegligible = 1e-4;
// Most sets are less likely than this, and add nothing to an expectation.
constexpr double kRounding = 1e-12;
// Keeps the tail power of a hopeless fit above the smallest double.
constexpr double kWorstMisfit = 1e9;

using Row = std::array<double, kShortlist>;

// Members are places on the shortlist.
struct Set {
  int size;
  std::array<int, 3> members;
  std::array<double, 3> amounts;
  double misfit, probability;
};

double dot(const double* a, const double* b, Index length) {
  V sums{};
  Index i = 0;
  for (; i + kWidth <= length; i += kWidth) sums += load(a + i) * load(b + i);
  double sum = sum_of_lanes(sums);
  for (; i < length; ++i) sum += a[i] * b[i];
  return sum;
}

double tail_law(double misfit) {
  static_assert(std::has_single_bit(unsigned{kTailPower}));
  double value = kMisfitScale / (kMisfitScale + misfit);
  for (int power = 1; power < kTailPower; power *= 2) value *= value;
  return value;
}

// One worker's state. The metric is applied by lengthening each vector with its products with the
// distortions, which get the weight -1; a weighted dot product of two such vectors is a' W b.
class ChannelFit {
 public:
  ChannelFit(const Channels& channels, const Species& species)
      : channels_(channels),
        species_(species),
        bins_(channels.bins),
        length_(bins_ + kDistortions),
        padded_(round_up(species.count, kWidth)),
        listed_(static_cast<int>(std::min<Index>(species.count, kShortlist))),
        weights_(length_, -1.0),
        trace_(length_),
        weighted_trace_(length_),
        profiles_(species.levels * length_ * padded_),
        shortlisted_(length_),
        slopes_(length_ * (kSlopes + 1)),
        overlap_(padded_),
        norm_(padded_),
        cross_(padded_),
        merit_(species.count),
        order_(species.count) {
    const double* value = species.profiles;
    for (level_ = 0; level_ < species.levels; ++level_) {
      for (Index k = 0; k < species.count; ++k) {
        for (Index bin = 0; bin < bins_; ++bin) profiles_at(bin)[k] = *value++;
      }
    }
  }

  // Returns the channel's evidence.
  double explain(Index channel, double* amounts, Tally& tally) {
    project(channel);
    draw_shortlist();
    form_gram();
    fit_sets();
    return take_expectations(amounts, tally);
  }

 private:
  double* profiles_at(Index place) {
    return profiles_.data() + (level_ * length_ + place) * padded_;
  }

  double prior(int a, int b) const {
    return species_.prior[order_[a] * species_.count + order_[b]];
  }

  void lengthen(const double* vector, double* lengthened) const {
    std::copy_n(vector, bins_, lengthened);
    for (int kind = 0; kind < kDistortions; ++kind) {
      lengthened[bins_ + kind] = dot(vector, distortions_ + kind * bins_, bins_);
    }
  }

  // Takes up a channel, and finds each profile's norm and its overlap with the trace.
  void project(Index channel) {
    level_ = channels_.levels[channel];
    stiffness_ = channels_.stiffness[channel];
    distortions_ = channels_.distortions + channel * kDistortions * bins_;
    std::copy_n(channels_.weights + channel * bins_, bins_, weights_.begin());
    lengthen(channels_.traces + channel * bins_, trace_.data());
    std::ranges::transform(trace_, weights_, weighted_trace_.begin(), std::multiplies{});
    trace_norm_ = dot(trace_.data(), weighted_trace_.data(), length_);
    for (Index k = 0; k < padded_; k += kWidth) {
      V overlap{}, norm{}, products[kDistortions]{};
      const auto add = [&](Index place, V values) {
        overlap += weighted_trace_[place] * values;
        norm += weights_[place] * values * values;
      };
      for (Index bin = 0; bin < bins_; ++bin) {
        const V values = load(profiles_at(bin) + k);
        add(bin, values);
        for (int kind = 0; kind < kDistortions; ++kind) {
          products[kind] += distortions_[kind * bins_ + bin] * values;
        }
      }
      for (int kind = 0; kind < kDistortions; ++kind) {
        add(bins_ + kind, products[kind]);
        store(profiles_at(bins_ + kind) + k, products[kind]);
      }
      store(&overlap_[k], overlap);
      store(&norm_[k], norm);
    }
  }

  // Brings the profiles of highest merit to the places from `first` to `last` of the order.
  void promote(int first, int last) {
    std::partial_sort(
        order_.begin() + first, order_.begin() + last, order_.end(),
        [&](Index a, Index b) { return merit_[a] != merit_[b] ? merit_[a] > merit_[b] : a < b; });
  }

  // How far a least-squares fit lowers the misfit; negative where the amount would be.
  static double signed_gain(double overlap, double norm) {
    return norm > 0 ? overlap * std::fabs(overlap) / norm : std::numeric_limits<double>::lowest();
  }

  void draw_shortlist() {
    const Index count = species_.count;
    std::iota(order_.begin(), order_.end(), Index{0});
    if (count <= kShortlist) return;
    for (Index k = 0; k < count; ++k) merit_[k] = signed_gain(overlap_[k], norm_[k]);
    promote(0, kBestAlone);

    const Index best = order_[0];
    for (Index k = 0; k < padded_; k += kWidth) {
      V cross{};
      for (Index place = 0; place < length_; ++place) {
        cross += weights_[place] * profiles_at(place)[best] * load(profiles_at(place) + k);
      }
      store(&cross_[k], cross);
    }
    for (Index k = 0; k < count; ++k) {
      const double along = cross_[k] / norm_[best];
      merit_[k] = signed_gain(overlap_[k] - along * overlap_[best], norm_[k] - along * cross_[k]);
    }
    promote(kBestAlone, kShortlist);
  }

  void form_gram() {
    for (Index place = 0; place < length_; ++place) {
      for (int a = 0; a < listed_; ++a) shortlisted_[place][a] = profiles_at(place)[order_[a]];
    }
    for (int b = 0; b < listed_; b += kWidth) {
      V sums[kShortlist]{};
      for (Index place = 0; place < length_; ++place) {
        const Row& row = shortlisted_[place];
        const V weighted = weights_[place] * load(&row[b]);
        for (int a = 0; a < kShortlist; ++a) sums[a] += row[a] * weighted;
      }
      for (int a = 0; a < kShortlist; ++a) store(&gram_[a][b], sums[a]);
    }
    for (int a = 0; a < listed_; ++a) right_[a] = overlap_[order_[a]];
  }

  void keep(Set set, double weight) {
    double misfit = trace_norm_;
    for (int i = 0; i < set.size; ++i) misfit -= set.amounts[i] * right_[set.members[i]];
    set.misfit = std::clamp(misfit, 0.0, kWorstMisfit);
    set.probability = weight * tail_law(set.misfit);
    sets_.push_back(set);
  }

  void fit_single(int a) {
    if (right_[a] > 0 && gram_[a][a] > 0)
      keep({1, {a}, {right_[a] / gram_[a][a]}, 0, 0}, prior(a, a));
  }

  // Cramer's rule, here and for triples: the sum of the cofactors also gives the Occam factor.
  void fit_pair(int a, int b) {
    const double half = stiffness_ / 2;
    const double aa = gram_[a][a] + half, bb = gram_[b][b] + half, ab = gram_[a][b] - half;
    const double x = bb * right_[a] - ab * right_[b], y = aa * right_[b] - ab * right_[a];
    const double determinant = aa * bb - ab * ab, cofactors = aa + bb - 2 * ab;
    if (!(x > 0 && y > 0 && determinant > 0 && cofactors > 0)) return;
    const double occam = std::sqrt(2 * stiffness_ / cofactors);
    keep({2, {a, b}, {x / determinant, y / determinant}, 0, 0}, prior(a, b) * occam);
  }

  void fit_triple(int a, int b, int c) {
    const double third = stiffness_ / 3;
    const double aa = gram_[a][a] + 2 * third, ab = gram_[a][b] - third;
    const double bb = gram_[b][b] + 2 * third, ac = gram_[a][c] - third;
    const double cc = gram_[c][c] + 2 * third, bc = gram_[b][c] - third;
    const double caa = bb * cc - bc * bc, cab = ac * bc - ab * cc;
    const double cbb = aa * cc - ac * ac, cac = ab * bc - ac * bb;
    const double ccc = aa * bb - ab * ab, cbc = ab * ac - aa * bc;
    const double x = caa * right_[a] + cab * right_[b] + cac * right_[c];
    const double y = cab * right_[a] + cbb * right_[b] + cbc * right_[c];
    const double z = cac * right_[a] + cbc * right_[b] + ccc * right_[c];
    if (!(std::min({x, y, z}) > 0)) return;
    const double determinant = aa * caa + ab * cab + ac * cac;
    const double cofactors = caa + cbb + ccc + 2 * (cab + cac + cbc);
    if (!(determinant > 0 && cofactors > 0)) return;
    const double occam = stiffness_ * std::sqrt(3 / cofactors), scale = 1 / determinant;
    keep({3, {a, b, c}, {x * scale, y * scale, z * scale}, 0, 0},
         species_.triple_prior * (prior(a, b) + prior(a, c) + prior(b, c)) * occam);
  }

  void fit_sets() {
    sets_.clear();
    keep({}, species_.empty_prior);
    for (int a = 0; a < listed_; ++a) {
      fit_single(a);
      for (int b = a + 1; b < listed_; ++b) {
        fit_pair(a, b);
        for (int c = b + 1; c < listed_; ++c) fit_triple(a, b, c);
      }
    }
  }

  double take_expectations(double* amounts, Tally& tally) {
    const Index count = species_.count;
    double total = 0;
    for (const Set& set : sets_) total += set.probability;

    // `pull` and `products` are moments of the amounts, weighted by the slope of the tail law.
    Row member{}, without{}, pull{};
    std::array<Row, kShortlist> products{};
    std::fill_n(amounts, count, 0.0);
    for (const Set& set : sets_) {
      Row absent;
      absent.fill(set.probability);
      for (int i = 0; i < set.size; ++i) absent[set.members[i]] = 0;
      for (int a = 0; a < kShortlist; ++a) without[a] += absent[a];
      if (set.probability < kRounding * total) continue;

      const double share = set.probability / total;
      const double trust = share * 2 * kTailPower / (kMisfitScale + set.misfit);
      for (int i = 0; i < set.size; ++i) {
        const int a = set.members[i];
        member[a] += share;
        amounts[order_[a]] += share * set.amounts[i];
        pull[a] += trust * set.amounts[i];
        for (int j = 0; j < set.size; ++j) {
          products[a][set.members[j]] += trust * set.amounts[i] * set.amounts[j];
        }
      }
      if (set.size == 3) {
        tally.triples += share;
      } else if (set.size > 0) {
        const Index first = order_[set.members[0]], last = order_[set.members[set.size - 1]];
        tally.sets[first * count + last] += share;
        if (first != last) tally.sets[last * count + first] += share;
      }
    }
    for (int a = 0; a < listed_; ++a) {
      tally.members[order_[a]] += member[a];
      if (member[a] < kNegligible) continue;
      tally.need[order_[a]] += std::log(total) - std::log(without[a]);
      add_derivatives(a, pull[a], products[a], tally);
    }
    return std::log(total);
  }

  void add_derivatives(int a, double pull, const Row& products, Tally& tally) {
    const Index k = order_[a];
    double* const slope[kSlopes] = {slopes_.data(), slopes_.data() + length_};
    double* const weighted = slopes_.data() + kSlopes * length_;
    for (int s = 0; s < kSlopes; ++s) {
      lengthen(species_.slopes + ((level_ * species_.count + k) * kSlopes + s) * bins_, slope[s]);
    }
    Row overlaps[kSlopes]{};  // of each slope with the shortlist
    double square[kSlopes][kSlopes];
    for (int s = 0; s < kSlopes; ++s) {
      std::transform(weights_.begin(), weights_.end(), slope[s], weighted, std::multiplies{});
      for (int b = 0; b < listed_; b += kWidth) {
        V sum{};
        for (Index place = 0; place < length_; ++place) {
          sum += weighted[place] * load(&shortlisted_[place][b]);
        }
        store(&overlaps[s][b], sum);
      }
      for (int t = 0; t < kSlopes; ++t) square[s][t] = dot(weighted, slope[t], length_);
      tally.gradient[k * kSlopes + s] += pull * dot(weighted, trace_.data(), length_) -
                                         dot(overlaps[s].data(), products.data(), kShortlist);
    }
    for (int s = 0; s < kSlopes; ++s) {
      for (int t = 0; t < kSlopes; ++t) {
        // What a change of the amount would absorb is projected out.
        tally.curvature[(k * kSlopes + s) * kSlopes + t] +=
            products[a] * (square[s][t] - overlaps[s][a] * overlaps[t][a] / gram_[a][a]);
      }
    }
  }

  const Channels& channels_;
  const Species& species_;
  const Index bins_, length_, padded_;
  const int listed_;

  Index level_ = 0;
  const double* distortions_ = nullptr;
  double stiffness_ = 0, trace_norm_ = 0;
  std::vector<double> weights_, trace_, weighted_trace_;
  std::vector<double> profiles_;  // levels x length x padded species
  std::vector<Row> shortlisted_;  // length x kShortlist
  std::vector<double> slopes_;    // kSlopes x length, and room for one of them weighted
  std::vector<double> overlap_, norm_, cross_, merit_;
  std::vector<Index> order_;  // the shortlist comes first
  std::array<Row, kShortlist> gram_{};
  Row right_{};
  std::vector<Set> sets_;
};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::mobility {

template <Isa>
void explain_range(const Channels& channels, const Species& species, Index first, Index end,
                   std::span<double> evidence, std::span<double> amounts, Tally& tally) {
  MZKERN_ISA::ChannelFit fit(channels, species);
  for (Index channel = first; channel < end; ++channel) {
    evidence[channel] = fit.explain(channel, &amounts[channel * species.count], tally);
  }
}

template void explain_range<MZKERN_ISA::kIsa>(const Channels&, const Species&, Index, Index,
                                              std::span<double>, std::span<double>, Tally&);

}  // namespace mzkern::mobility
