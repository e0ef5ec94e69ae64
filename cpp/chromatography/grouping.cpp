#include "chromatography/grouping.hpp"

#include <limits>
#include <utility>

namespace mzkern::chromatography {
namespace {

constexpr Index kPeaksPerTask = 2048;
// Relatives are sought, and models tried, within these shares of a peak's width at half height.
constexpr float kRelativeReach = 0.3f, kModelReach = 0.5f;
// A profile is carried on past a valley until it has fallen to this.
constexpr float kEndOfFlank = 2e-3f;
constexpr Index kLongestFlank = 2;  // in lengths of the peak
// An outline holds about so many independent values, which turns a distance into a chi-square.
constexpr float kDegreesOfFreedom = 4;

// Over the scans of the peak, leaving out those where it is clipped.
float distance_between(const Peak& peak, const Model& model) {
  const Index from = std::max(peak.begin, model.outline.begin);
  const Index count = std::min(peak.end, model.outline.end()) - from;
  if (count <= 0) return 1;
  const float* own = peak.outline + (from - peak.begin);
  const float* other = &model.outline.values[from - model.outline.begin];
  if (peak.is_clipped) {  // the model is clipped too, so that the two are as wide
    const float level = (model.outline.at(std::lround(peak.top.low)) +
                         model.outline.at(std::lround(peak.top.high)));
    const auto clipped = [&](Index i) { return std::min(other[i], level); };
    const float cross = sum_of(count, [&](Index i) { return own[i] * clipped(i); });
    const float norm = sum_of(count, [&](Index i) { return squared(clipped(i)); });
    return cross > 0 ? 1 - cross / norm * cross / peak.energy : 1;
  }
  const float cross = sum_of(count, [&](Index i) { return own[i] * other[i]; });
  const float norm = sum_of(count, [&](Index i) { return other[i] * other[i]; });
  return cross > 0 ? 1 - cross / norm * cross / peak.energy : 1;
}

// The outline of a peak, with its flanks carried on where a neighbour cut them off.
Model model_of(const Peak& peak, Index scan_count) {
  const auto flank = [&](int side, Index edge, Index step) {
    std::vector<float> values;
    if (!peak.has_valley[side]) return values;
    const Flank hidden(1, static_cast<float>(peak.apex), static_cast<float>(edge),
                       peak.outline[edge - peak.begin] / peak.height);
    for (Index scan = edge + step; scan >= 0 && scan < scan_count; scan += step) {
      const float value = hidden.at(static_cast<float>(scan));
      if (value < kEndOfFlank || std::ssize(values) == kLongestFlank * peak.size()) break;
      values.push_back(value);
    }
    return values;
  };
  const std::vector<float> front = flank(0, peak.begin, -1), tail = flank(1, peak.end - 1, 1);
  Curve curve{peak.begin - std::ssize(front), {front.rbegin(), front.rend()}};
  for (Index i = 0; i < peak.size(); ++i) {
    curve.values.push_back(std::max(peak.outline[i], 0.0f) / peak.height);
  }
  curve.values.insert(curve.values.end(), tail.begin(), tail.end());
  return {.profile = curve, .outline = curve, .top = peak.top, .noise_share = peak.noise_share};
}

}  // namespace

Grouping::Grouping(Mixture& mixture, const Relatives& relatives, Executor& executor)
    : mixture_(mixture),
      executor_(executor),
      was_dropped_(mixture.peaks.all.size()),
      leaders_(mixture.peaks.all.size()) {
  // Clipped peaks make poor models, so they come last.
  std::vector<std::pair<float, Index>> ranked;
  for (const Peak& peak : mixture.peaks.all) {
    ranked.emplace_back(peak.is_clipped ? 0 : -peak.height, std::ssize(ranked));
  }
  std::ranges::sort(ranked);
  for (const auto& [rank, peak] : ranked) tallest_first_.push_back(peak);
  for_each_index(executor, std::ssize(leaders_), kPeaksPerTask,
                 [&](Index peak) { leaders_[peak] = leader_of(peak, relatives); });
}

Index Grouping::leader_of(Index index, const Relatives& relatives) const {
  const Peaks& peaks = mixture_.peaks;
  const Peak& peak = peaks.all[index];
  Index leader = kNone;
  float tallest = peak.height;
  for (Index i = relatives.starts[peak.ion]; i < relatives.starts[peak.ion + 1]; ++i) {
    const Peak* first = peaks.all.data() + peaks.starts[relatives.ions[i]];
    const Peak* last = peaks.all.data() + peaks.starts[relatives.ions[i] + 1];
    const Peak* other =
        std::partition_point(first, last, [&](const Peak& at) { return at.end <= peak.apex; });
    if (other == last || other->height <= tallest || other->is_clipped) continue;
    const float reach =
        std::max(kRelativeReach * std::max(peak.top.width(), other->top.width()), 1.0f);
    if (std::abs(other->top.centre - peak.top.centre) > reach) continue;
    leader = other - peaks.all.data();
    tallest = other->height;
  }
  return leader;
}

float Grouping::excess_distance(const Peak& peak, const Model& model, float distance) const {
  return distance - kNoiseAllowance * (peak.noise_share + model.noise_share);
}

// A weak peak fits several models about as well. It then goes to the one with the most ions.
Grouping::Choice Grouping::best_model(Index index) const {
  const Peak& peak = mixture_.peaks.all[index];
  const float reach = kModelReach * std::max(peak.top.width(), 2.0f);
  const float unit = (peak.noise_share + squared(mixture_.conditions.misfit)) / kDegreesOfFreedom;
  Choice best;
  float least_cost = std::numeric_limits<float>::infinity();
  mixture_.for_models_between(peak.top.centre - reach, peak.top.centre + reach, [&](Index at) {
    const Model& model = mixture_.models[at];
    const float distance = distance_between(peak, model);
    const float cost = distance - 2 * unit * std::log1p(static_cast<float>(model.members));
    if (cost < least_cost) least_cost = cost, best = {at, excess_distance(peak, model, distance)};
  });
  return best;
}

// An isotope or adduct need not be a close copy: it may saturate, or sink below the limit.
bool Grouping::follows_leader(Index index) {
  const Index model = leaders_[index] == kNone ? kNone : mixture_.owners[leaders_[index]];
  if (model == kNone) return false;
  const Peak& peak = mixture_.peaks.all[index];
  const float distance = distance_between(peak, mixture_.models[model]);
  const float allowed =
      mixture_.conditions.fragments ? tight_distance(mixture_.conditions) : kLooseDistance;
  if (excess_distance(peak, mixture_.models[model], distance) > allowed) return false;
  join(index, model, false);
  return true;
}

void Grouping::join(Index peak, Index index, bool is_independent) {
  Model& model = mixture_.models[index];
  mixture_.owners[peak] = index;
  model.members += is_independent;
  model.height = std::max(model.height, mixture_.peaks.all[peak].height);
}

void Grouping::assign(bool may_found) {
  const Conditions& conditions = mixture_.conditions;
  for (Index index = 0; index < std::ssize(was_dropped_); ++index) {
    const Index before = std::exchange(mixture_.owners[index], kNone);
    was_dropped_[index] |= before != kNone && !mixture_.models[before].is_alive;
  }
  for (Model& model : mixture_.models) model.members = 0, model.height = 0;

  Index done = 0;
  for (const Index index : tallest_first_) {
    if (++done % kPeaksPerTask == 0) executor_.checkpoint();
    const Peak& peak = mixture_.peaks.all[index];
    const bool clear = is_clear(peak, conditions);
    // A soft ion that is neither clear nor a relative is more likely noise than a compound's.
    if (follows_leader(index) || (!clear && !conditions.fragments && leaders_[index] == kNone))
      continue;
    const Choice choice = best_model(index);
    const float allowed = peak.is_clipped ? kLooseDistance : tight_distance(conditions);
    if (may_found && clear && !was_dropped_[index] && choice.excess > allowed) {
      mixture_.add(model_of(peak, mixture_.scan_count));
      join(index, std::ssize(mixture_.models) - 1, true);
    } else if (choice.excess <= kLooseDistance) {
      join(index, choice.model, true);
    }
  }
  for (Model& model : mixture_.models) model.is_alive &= model.height > 0;
}

}  // namespace mzkern::chromatography
