#include "chromatography/pruning.hpp"

#include <numeric>

#include "chromatography/stepwise.hpp"

namespace mzkern::chromatography {
namespace {

// Fragments are split among compounds only if these are about 0.45 sigma apart.
constexpr float kLeastFragmentDistance = 0.08f;
// Saturation widens a peak and leaves its apex where it is, within this share of the width.
constexpr float kSameApex = 0.1f;
constexpr float kMostSaturatedDistance = 0.3f;
// Of the highest point of the run. Soft ions of unlike width often elute together by chance.
constexpr float kLeastSaturatedFragment = 0.05f, kLeastSaturatedSoftIon = 0.3f;
// What may be left of a blend, as a distance, where noise and misfit allow no more.
constexpr float kLeastBlendResidual = 0.003f;
constexpr float kBlendMisfits = 1.5f;
constexpr float kMostNoiseOfParts = 0.02f;

float cross_of(const Curve& a, const Curve& b) {
  const Index from = std::max(a.begin, b.begin), count = std::min(a.end(), b.end()) - from;
  if (count <= 0) return 0;
  const float *first = &a.values[from - a.begin], *second = &b.values[from - b.begin];
  return sum_of(count, [&](Index i) { return first[i] * second[i]; });
}

float distance_between(const Curve& a, const Curve& b) {
  return 1 - squared(cross_of(a, b)) / (cross_of(a, a) * cross_of(b, b));
}

template <class Key>
std::vector<Index> living_by(const Mixture& mixture, Key key) {
  std::vector<Index> order;
  for (Index i = 0; i < std::ssize(mixture.models); ++i) {
    if (mixture.models[i].is_alive) order.push_back(i);
  }
  std::ranges::stable_sort(order, {}, [&](Index i) { return key(mixture.models[i]); });
  return order;
}

class BlendTest {
 public:
  explicit BlendTest(const Mixture& mixture) : mixture_(mixture) {}
  bool is_blend(Index index);

 private:
  const Mixture& mixture_;
  std::vector<Index> parts_;
  std::vector<double> prices_;
  Stepwise solver_;
};

bool BlendTest::is_blend(Index index) {
  const Conditions& conditions = mixture_.conditions;
  const Model& model = mixture_.models[index];
  Index begin = model.outline.begin, end = model.outline.end(), overlapping = 0;
  parts_.clear();
  mixture_.for_models_between(static_cast<float>(begin), static_cast<float>(end), [&](Index other) {
    if (other == index) return;
    parts_.push_back(other);
    const float away = std::abs(mixture_.models[other].top.centre - model.top.centre);
    overlapping += away < model.top.width();
  });
  if (parts_.size() < 2 || !may_share_ions(conditions, overlapping)) return false;

  solver_.reset(end - begin, std::ssize(parts_));
  model.outline.copy_to(begin, solver_.target());
  for (Index i = 0; i < std::ssize(parts_); ++i) {
    mixture_.models[parts_[i]].outline.copy_to(begin, solver_.column(i));
  }
  const float energy = cross_of(model.outline, model.outline);
  const float allowed = std::max(kLeastBlendResidual, squared(kBlendMisfits * conditions.misfit));
  prices_.assign(parts_.size(), 0.25f * allowed * energy);
  solver_.solve(prices_, -1);

  const float tallest = tallest_share(conditions);
  float noise_of_parts = 0;
  for (Index i = 0; i < std::ssize(parts_); ++i) {
    const Model& part = mixture_.models[parts_[i]];
    const auto share = static_cast<float>(solver_.coefficient(i));
    if (share * model.height > tallest * part.height) return false;
    noise_of_parts += squared(share) * part.noise_share;
  }
  const float noise = model.noise_share + std::min(noise_of_parts, kMostNoiseOfParts);
  return solver_.residual() < (allowed + kNoiseAllowance * noise) * energy;
}

}  // namespace

void drop_copies(Mixture& mixture) {
  float tight = tight_distance(mixture.conditions);
  if (mixture.conditions.fragments) tight = std::max(tight, kLeastFragmentDistance);
  const float saturated =
      mixture.conditions.fragments ? kLeastSaturatedFragment : kLeastSaturatedSoftIon;
  for (const Index index : living_by(mixture, [](const Model& model) { return -model.height; })) {
    Model& model = mixture.models[index];
    mixture.for_models_between(model.top.low, model.top.high, [&](Index other) {
      Model& lower = mixture.models[other];
      if (other == index || !model.is_alive || lower.height > model.height) return;
      const float noise = kNoiseAllowance * (model.noise_share + lower.noise_share);
      const float distance = distance_between(model.outline, lower.outline) - noise;
      const bool is_saturated =
          model.height > saturated &&
          std::abs(model.top.centre - lower.top.centre) < kSameApex * model.top.width() &&
          lower.top.width() < model.top.width() && distance < kMostSaturatedDistance;
      if (distance < tight || is_saturated) lower.is_alive = false;
    });
  }
}

void drop_blends(Mixture& mixture, Executor& executor) {
  BlendTest test(mixture);
  for (const Index index :
       living_by(mixture, [](const Model& model) { return -model.top.width(); })) {
    executor.checkpoint();
    if (test.is_blend(index)) mixture.models[index].is_alive = false;
  }
}

}  // namespace mzkern::chromatography
