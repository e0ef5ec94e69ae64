#include "chromatography/profiles.hpp"

#include <limits>

namespace mzkern::chromatography {
namespace {

constexpr Index kModelsPerTask = 32;
constexpr Index kMostIons = 32;
constexpr int kEnvelopePasses = 4;
constexpr float kUsualErrors = 1.5f;  // above the mean, from where on a view is doubted
// An ion of which other compounds have this share counts half. Since mixed ions lose their say,
// a profile moves round by round to the purest ones, where least squares would let it blur.
constexpr float kFragmentImpurity = 0.02f, kSoftImpurity = 0.2f;
// The height of a clipped ion is itself read off the profile.
constexpr float kClippedTrust = 1e-3f;
// Without this share of the height in the misfit, flanks would be left to the weakest ions.
constexpr float kFlankMisfit = 0.2f;
// The profiles of an ion's peaks reach no further than so many peaks to either side.
constexpr Index kNeighbours = 2;

class ProfileFit {
 public:
  explicit ProfileFit(const Mixture& mixture)
      : mixture_(mixture), smoother_(mixture.conditions.sigma) {}

  Model refined(const Model& model, std::vector<Index>& shares);

 private:
  void load_ion(const Model& model, Index share);
  void add_ion(const Model& model, Index share);
  void average(Index size);
  void finish(Model& model) const;

  const Mixture& mixture_;
  const Smoother smoother_;
  // Over the scans of the profile: one ion, and what other models have of it.
  std::vector<float> net_, variance_, others_;
  // Ions x scans: each ion's own view of the profile, its weight, and its error with and without
  // the misfit.
  std::vector<float> views_, weights_, errors_, noises_;
  std::vector<float> mean_, sum_, weight_, noise_;
};

void ProfileFit::load_ion(const Model& model, Index place) {
  const std::vector<Peak>& peaks = mixture_.peaks.all;
  const std::vector<Share>& shares = mixture_.shares;
  const Index index = shares[place].peak, begin = model.profile.begin, end = model.profile.end();
  const Peak& own = peaks[index];
  const Index first = std::max(index - kNeighbours, mixture_.peaks.starts[own.ion]);
  const Index last = std::min(index + kNeighbours + 1, mixture_.peaks.starts[own.ion + 1]);
  net_.assign(end - begin, 0);
  variance_.assign(end - begin, std::min(own.variance[0], own.variance[own.size() - 1]));
  for (const Peak& peak : std::span(peaks).subspan(first, last - first)) {
    for (Index scan = std::max(begin, peak.begin); scan < std::min(end, peak.end); ++scan) {
      net_[scan - begin] = peak.net[scan - peak.begin];
      variance_[scan - begin] = peak.variance[scan - peak.begin];
    }
  }
  others_.assign(end - begin, 0);
  Index other = place;
  while (other > 0 && shares[other - 1].peak >= first) --other;
  for (; other < std::ssize(shares) && shares[other].peak < last; ++other) {
    if (other == place) continue;
    const Curve& profile = mixture_.models[shares[other].model].profile;
    for (Index scan = std::max(begin, profile.begin); scan < std::min(end, profile.end()); ++scan) {
      others_[scan - begin] += shares[other].height * profile.values[scan - profile.begin];
    }
  }
  // Past a valley the signal may be of no model at all. There the profile can only fall.
  for (Index scan = begin; scan < end; ++scan) {
    if (scan >= own.begin && scan < own.end) continue;
    const Index i = scan - begin;
    others_[i] = std::max(others_[i], net_[i] - shares[place].height * model.profile.values[i]);
  }
}

void ProfileFit::add_ion(const Model& model, Index place) {
  load_ion(model, place);
  const float* profile = model.profile.values.data();
  const float height = mixture_.shares[place].height, misfit = mixture_.conditions.misfit;
  const Index size = std::ssize(net_);
  const float own = height * sum_of(size, [&](Index i) { return squared(profile[i]); });
  const float foreign = sum_of(size, [&](Index i) { return profile[i] * others_[i]; });
  const float halving = mixture_.conditions.fragments ? kFragmentImpurity : kSoftImpurity;
  const bool is_clipped = mixture_.peaks.all[mixture_.shares[place].peak].is_clipped;
  const float trust = (is_clipped ? kClippedTrust : 1) / (1 + squared(foreign / own / halving));
  for (Index i = 0; i < size; ++i) {
    const float expected = height * profile[i], total = expected + others_[i];
    const float part = others_[i] > 0 ? expected / total : 1;
    // Another compound can only add to an ion, so a high point is the more doubtful one.
    const float variance =
        variance_[i] + squared(misfit * (std::max(net_[i], total) + kFlankMisfit * height));
    const float relative = variance / height / height;
    views_.push_back(part * net_[i] / height);
    weights_.push_back(trust / relative);
    errors_.push_back(std::sqrt(relative));
    noises_.push_back(variance_[i] / height / height);
  }
}

// A compound that has no model yet hides in some ions as a shoulder. Since it can only add,
// views that lie well above the mean lose their weight, and the mean sinks to the clean ones.
void ProfileFit::average(Index size) {
  const Index ions = std::ssize(views_) / size;
  mean_.assign(size, std::numeric_limits<float>::max());
  for (int pass = ions > 1 && mixture_.conditions.fragments ? kEnvelopePasses : 1; pass > 0;
       --pass) {
    for (auto* sums : {&sum_, &weight_, &noise_}) sums->assign(size, 0);
    for (Index first = 0; first < ions * size; first += size) {
      for (Index i = 0; i < size; ++i) {
        const float above = std::max(views_[first + i] - mean_[i], 0.0f) / errors_[first + i];
        const float weight =
            weights_[first + i] / (1 + squared(std::max(above - kUsualErrors, 0.0f)));
        sum_[i] += weight * views_[first + i];
        weight_[i] += weight;
        noise_[i] += weight * (weight * noises_[first + i]);
      }
    }
    for (Index i = 0; i < size; ++i) mean_[i] = weight_[i] > 0 ? sum_[i] / weight_[i] : 0;
  }
}

void ProfileFit::finish(Model& model) const {
  std::vector<float>& values = model.profile.values;
  double noise = 0;
  for (Index i = 0; i < std::ssize(values); ++i) {
    values[i] = std::max(mean_[i], 0.0f);
    noise += weight_[i] > 0 ? noise_[i] / weight_[i] / weight_[i] : 0;
  }
  const float highest = std::ranges::max(values);
  if (!(highest > 0)) {
    model.is_alive = false;
    return;
  }
  for (float& value : values) value /= highest;
  std::vector<float>& outline = model.outline.values;
  smoother_.apply(values, outline);
  model.top = top_of(outline, model.outline.begin);
  const float energy = sum_of(std::ssize(outline), [&](Index i) { return squared(outline[i]); });
  const auto relative = static_cast<float>(noise / highest / highest);
  model.noise_share = std::min(relative * smoother_.variance_kept() / energy, model.noise_share);
}

Model ProfileFit::refined(const Model& model, std::vector<Index>& shares) {
  Model next = model;
  next.is_alive &= !shares.empty();
  if (!next.is_alive) return next;
  // The peaks that have the model's shape come first, then the tallest.
  const Index count = std::min(std::ssize(shares), kMostIons);
  std::ranges::partial_sort(shares, shares.begin() + count, {}, [&](Index place) {
    const Share& share = mixture_.shares[place];
    return std::tuple(mixture_.owners[share.peak] != share.model, -share.height, place);
  });
  for (auto* values : {&views_, &weights_, &errors_, &noises_}) values->clear();
  for (const Index place : std::span(shares).first(count)) add_ion(model, place);
  average(std::ssize(model.profile.values));
  finish(next);
  return next;
}

}  // namespace

std::vector<std::vector<Index>> shares_by_model(const Mixture& mixture) {
  std::vector<std::vector<Index>> places(mixture.models.size());
  for (Index place = 0; place < std::ssize(mixture.shares); ++place) {
    places[mixture.shares[place].model].push_back(place);
  }
  return places;
}

void refine_profiles(Mixture& mixture, Executor& executor) {
  std::vector<std::vector<Index>> places = shares_by_model(mixture);
  const Index count = std::ssize(places);
  std::vector<Model> models(count);
  executor.parallel_for(ceil_div(count, kModelsPerTask), [&](Index task, int) {
    ProfileFit fit(mixture);
    for (Index i = task * kModelsPerTask; i < std::min((task + 1) * kModelsPerTask, count); ++i) {
      models[i] = fit.refined(mixture.models[i], places[i]);
    }
  });
  mixture.models = std::move(models);
  mixture.index_models();
}

}  // namespace mzkern::chromatography
