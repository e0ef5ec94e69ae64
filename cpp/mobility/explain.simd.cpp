#include "mobility/explain.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>

#include "mobility/sets.hpp"
#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace channel_sets;
using V = Vec<double>;
constexpr int kWidth = kLanes<double>;
constexpr int kRowsAtOnce = std::min(kWidth, 4);

// A profile that is less likely than this to be in a channel is not moved by it.
constexpr double kNegligible = 1e-4;
// A species with less than this share of a channel, or less likely in it, adds nothing to the
// curvature.
constexpr double kFaintShare = 1e-3, kUnlikely = 0.03;

// Expectations over all sets of a channel, by place on the shortlist.
struct Moments {
  double trust = 0;
  Row member{}, amounts{}, trusted_amounts{};
  std::array<Row, kShortlist> trusted_products{};
};

double dot(const double* a, const double* b, Index length) {
  V sums{};
  Index i = 0;
  for (; i + kWidth <= length; i += kWidth) sums += load(a + i) * load(b + i);
  double sum = sum_of_lanes(sums);
  for (; i < length; ++i) sum += a[i] * b[i];
  return sum;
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
        slope_count_(kOwnSlopes + species.shared_slopes),
        most_columns_(round_up((1 + kOwnSlopes) * listed_ + species.shared_slopes, kWidth)),
        weights_(length_, -1.0),
        trace_(length_),
        weighted_trace_(length_),
        residual_(length_),
        profiles_(length_ * padded_),
        shortlisted_(length_),
        shared_slopes_(species.count * bins_ * species.shared_slopes),
        columns_(length_ * most_columns_),
        normal_(most_columns_ * most_columns_),
        overlap_(padded_),
        norm_(padded_),
        cross_(padded_),
        merit_(species.count),
        order_(species.count),
        weigher_(species) {
    double* shared = shared_slopes_.data();
    for (Index k = 0; k < species.count; ++k) {
      for (Index bin = 0; bin < bins_; ++bin) {
        profiles_at(bin)[k] = species.profiles[k * bins_ + bin];
        for (Index s = kOwnSlopes; s < slope_count_; ++s) *shared++ = slope(k, s)[bin];
      }
    }
    products_.listed = listed_;
  }

  void explain(Index channel, const Findings& findings, Tally& tally) {
    project(channel);
    draw_shortlist();
    form_products(channel);
    Moments moments;
    findings.evidence[channel] = take_expectations(weigher_.weigh(products_), moments, tally);
    for (int a = 0; a < listed_; ++a) {
      findings.presence[channel * species_.count + order_[a]] = moments.member[a];
      findings.amounts[channel * species_.count + order_[a]] = moments.amounts[a];
      if (moments.member[a] > kNegligible) add_gradient(a, moments, tally);
    }
    add_curvature(moments, tally);
  }

 private:
  double* profiles_at(Index place) { return profiles_.data() + place * padded_; }

  const double* slope(Index k, Index s) const {
    return species_.slopes + (k * slope_count_ + s) * bins_;
  }

  Index parameter(Index k, Index s) const {
    return s < kOwnSlopes ? k * kOwnSlopes + s : (species_.count - 1) * kOwnSlopes + s;
  }

  void lengthen(const double* vector, double* lengthened) const {
    std::copy_n(vector, bins_, lengthened);
    for (int kind = 0; kind < kDistortions; ++kind) {
      lengthened[bins_ + kind] = dot(vector, distortions_ + kind * bins_, bins_);
    }
  }

  // Takes up a channel, and finds each profile's norm and its overlap with the trace.
  void project(Index channel) {
    products_.log_total = channels_.log_totals[channel];
    products_.stiffness = channels_.stiffness[channel];
    distortions_ = channels_.distortions + channel * kDistortions * bins_;
    std::copy_n(channels_.weights + channel * bins_, bins_, weights_.begin());
    lengthen(channels_.traces + channel * bins_, trace_.data());
    std::ranges::transform(trace_, weights_, weighted_trace_.begin(), std::multiplies{});
    products_.trace_norm = dot(trace_.data(), weighted_trace_.data(), length_);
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

  void form_products(Index channel) {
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
      for (int a = 0; a < kShortlist; ++a) store(&products_.gram[a][b], sums[a]);
    }
    for (int a = 0; a < listed_; ++a) {
      products_.right[a] = overlap_[order_[a]];
      products_.species[a] = order_[a];
      products_.affinities[a] = species_.affinities[channel * species_.count + order_[a]];
      for (int b = 0; b < listed_; ++b) {
        products_.prior[a][b] = species_.prior[order_[a] * species_.count + order_[b]];
      }
    }
  }

  double take_expectations(const std::vector<Set>& sets, Moments& moments, Tally& tally) const {
    const Index count = species_.count;
    double total = 0;
    for (const Set& set : sets) total += set.probability;
    for (const Set& set : sets) {
      const double share = set.probability / total;
      moments.trust += share * set.trust;
      for (int i = 0; i < set.size; ++i) {
        const int a = set.members[i];
        moments.member[a] += share;
        moments.amounts[a] += share * set.amounts[i];
        moments.trusted_amounts[a] += share * set.trusted_amounts[i];
        for (int j = 0; j < set.size; ++j) {
          moments.trusted_products[a][set.members[j]] += share * set.trusted_products[i][j];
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
    return std::log(total);
  }

  void add_gradient(int a, const Moments& moments, Tally& tally) {
    for (Index place = 0; place < length_; ++place) {
      const double fitted =
          dot(shortlisted_[place].data(), moments.trusted_products[a].data(), kShortlist);
      residual_[place] = weights_[place] * (moments.trusted_amounts[a] * trace_[place] - fitted);
    }
    for (int kind = 0; kind < kDistortions; ++kind) {
      const double along = residual_[bins_ + kind], *distortion = distortions_ + kind * bins_;
      for (Index bin = 0; bin < bins_; ++bin) residual_[bin] += along * distortion[bin];
    }
    for (Index s = 0; s < slope_count_; ++s) {
      tally.gradient[parameter(order_[a], s)] += dot(slope(order_[a], s), residual_.data(), bins_);
    }
  }

  // Fills `columns_` with the change of the fitted trace by the log amount of each species that is
  // present, and then by each of `parameters_`. Returns how many are present.
  int form_columns(const Moments& moments) {
    const double least = kFaintShare * std::reduce(moments.amounts.begin(), moments.amounts.end());
    int present[kShortlist], count = 0;
    for (int a = 0; a < listed_; ++a) {
      if (moments.amounts[a] > least && moments.member[a] > kUnlikely) present[count++] = a;
    }
    parameters_.clear();
    for (int i = 0; i < count; ++i) {
      for (Index s = 0; s < kOwnSlopes; ++s)
        parameters_.push_back(parameter(order_[present[i]], s));
    }
    for (Index s = kOwnSlopes; s < slope_count_; ++s) parameters_.push_back(parameter(0, s));

    const Index shared = species_.shared_slopes, size = count + std::ssize(parameters_);
    std::ranges::fill(columns_, 0.0);
    for (Index bin = 0; bin < bins_; ++bin) {
      double* const row = &columns_[bin * most_columns_];
      for (int i = 0; i < count; ++i) {
        const Index k = order_[present[i]];
        const double amount = moments.amounts[present[i]];
        const double* const slopes = shared_slopes_.data() + (k * bins_ + bin) * shared;
        row[i] = amount * profiles_at(bin)[k];
        for (Index s = 0; s < kOwnSlopes; ++s) {
          row[count + i * kOwnSlopes + s] = amount * slope(k, s)[bin];
        }
        for (Index s = 0; s < shared; ++s) row[size - shared + s] += amount * slopes[s];
      }
    }
    for (int kind = 0; kind < kDistortions; ++kind) {
      for (Index column = 0; column < size; column += kWidth) {
        V sum{};
        for (Index bin = 0; bin < bins_; ++bin) {
          sum += distortions_[kind * bins_ + bin] * load(&columns_[bin * most_columns_ + column]);
        }
        store(&columns_[(bins_ + kind) * most_columns_ + column], sum);
      }
    }
    return count;
  }

  // What a change of the amounts would absorb is eliminated, each being free by its own size.
  void add_curvature(const Moments& moments, Tally& tally) {
    const Index amounts = form_columns(moments), size = amounts + std::ssize(parameters_);
    const auto normal = [&](Index row) { return &normal_[row * most_columns_]; };
    for (Index row = 0; row < size; row += kRowsAtOnce) {  // the upper triangle
      for (Index column = row / kWidth * kWidth; column < size; column += kWidth) {
        V sums[kRowsAtOnce]{};
        for (Index place = 0; place < length_; ++place) {
          const double* const values = &columns_[place * most_columns_];
          const V weighted = weights_[place] * load(values + column);
          for (int i = 0; i < kRowsAtOnce; ++i) sums[i] += values[row + i] * weighted;
        }
        for (int i = 0; i < kRowsAtOnce; ++i)
          store(normal(row + i) + column, moments.trust * sums[i]);
      }
    }
    for (Index pivot = 0; pivot < amounts; ++pivot) {
      const double inverse = 1 / (normal(pivot)[pivot] + 1);
      for (Index row = pivot + 1; row < size; ++row) {
        const double factor = normal(pivot)[row] * inverse;
        for (Index column = row / kWidth * kWidth; column < size; column += kWidth) {
          store(normal(row) + column,
                load(normal(row) + column) - factor * load(normal(pivot) + column));
        }
      }
    }
    for (Index row = amounts; row < size; ++row) {
      double* const sums = &tally.curvature[parameters_[row - amounts] * species_.parameters()];
      sums[parameters_[row - amounts]] += normal(row)[row] / 2;  // `explain` adds the transpose
      for (Index column = row + 1; column < size; ++column) {
        sums[parameters_[column - amounts]] += normal(row)[column];
      }
    }
  }

  const Channels& channels_;
  const Species& species_;
  const Index bins_, length_, padded_;
  const int listed_;
  const Index slope_count_, most_columns_;

  const double* distortions_ = nullptr;
  std::vector<double> weights_, trace_, weighted_trace_, residual_;
  std::vector<double> profiles_;       // length x padded species
  std::vector<Row> shortlisted_;       // length x kShortlist
  std::vector<double> shared_slopes_;  // species x bins x shared slopes
  std::vector<double> columns_;        // length x most columns
  std::vector<double> normal_;         // most columns x most columns
  std::vector<double> overlap_, norm_, cross_, merit_;
  std::vector<Index> order_;  // the shortlist comes first
  std::vector<Index> parameters_;
  Products products_{};
  Weigher weigher_;
};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::mobility {

template <Isa>
void explain_range(const Channels& channels, const Species& species, Index first, Index end,
                   const Findings& findings, Tally& tally) {
  MZKERN_ISA::ChannelFit fit(channels, species);
  for (Index channel = first; channel < end; ++channel) {
    fit.explain(channel, findings, tally);
  }
}

template void explain_range<MZKERN_ISA::kIsa>(const Channels&, const Species&, Index, Index,
                                              const Findings&, Tally&);

}  // namespace mzkern::mobility
