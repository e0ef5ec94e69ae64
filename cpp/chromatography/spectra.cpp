#include "chromatography/spectra.hpp"

#include "chromatography/stepwise.hpp"

namespace mzkern::chromatography {
namespace {

constexpr Index kSharedPerTask = 512;
constexpr Index kMostCandidates = 16;
// The chi-square that a further compound must explain: three and a half standard deviations.
constexpr float kEvidence = 12;
// Flanks differ between the ions of a compound more than tops do. This share of the height is
// added to the intensity before the misfit is applied.
constexpr float kFragmentFlankMisfit = 0.2f, kSoftFlankMisfit = 1;
// A misfit is smooth, so one further profile can take up this much of it.
constexpr float kSmoothMisfit = 1;
// Where ions are seldom shared, a change of shape up to this is put down to the ion itself.
constexpr float kUnsharedMisfit = 0.2f;

constexpr float kLeastShareForPrice = 1e-3f;

class PeakFit {
 public:
  explicit PeakFit(const Mixture& mixture) : mixture_(mixture), conditions_(mixture.conditions) {}

  void share_out(Index peak, std::vector<Share>& shares);

 private:
  void load_window(Index peak);
  void load_column(Index model, std::span<float> column) const;
  void list_candidates(const Peak& peak, Index owner);
  void solve(const Peak& peak, Index owner);

  const Mixture& mixture_;
  const Conditions& conditions_;
  Index begin_ = 0;
  std::vector<float> weights_, target_, column_;  // the last two are weighted
  float strong_ = 0;  // the sum of squares of the weighted target, where it is the peak's own
  std::vector<Index> candidates_;
  std::vector<double> prices_;
  Stepwise solver_;
};

// The peak, and its neighbours to just past their apexes, so that their flanks are known.
void PeakFit::load_window(Index index) {
  const std::vector<Peak>& peaks = mixture_.peaks.all;
  const Peak& peak = peaks[index];
  const Index beyond = std::lround(conditions_.sigma) + 1;
  Index end = peak.end;
  begin_ = peak.begin;
  if (peak.has_valley[0] && index > 0) {
    const Peak& left = peaks[index - 1];
    if (left.ion == peak.ion && left.end == begin_)
      begin_ = std::max(left.begin, left.apex - beyond);
  }
  if (peak.has_valley[1] && index + 1 < std::ssize(peaks)) {
    const Peak& right = peaks[index + 1];
    if (right.ion == peak.ion && right.begin == end) end = std::min(right.end, right.apex + beyond);
  }
  const float* net = peak.net + (begin_ - peak.begin);
  const float* variance = peak.variance + (begin_ - peak.begin);
  const Index size = end - begin_;
  const float flank = conditions_.fragments ? kFragmentFlankMisfit : kSoftFlankMisfit;
  weights_.resize(size), target_.resize(size), column_.resize(size);
  for (Index i = 0; i < size; ++i) {
    const float misfit = conditions_.misfit * (std::abs(net[i]) + flank * peak.height);
    weights_[i] = 1 / std::sqrt(variance[i] + squared(misfit));
    target_[i] = weights_[i] * net[i];
  }
  const float* own = &target_[peak.begin - begin_];
  strong_ = sum_of(peak.size(), [&](Index i) { return squared(own[i]); });
}

void PeakFit::load_column(Index model, std::span<float> column) const {
  mixture_.models[model].profile.copy_to(begin_, column);
  for (Index i = 0; i < std::ssize(column); ++i) column[i] *= weights_[i];
}

// The owner comes first.
void PeakFit::list_candidates(const Peak& peak, Index owner) {
  candidates_.clear();
  const auto first = static_cast<float>(begin_) - 0.5f;
  mixture_.for_models_between(first, first + static_cast<float>(target_.size()),
                              [&](Index model) { candidates_.push_back(model); });
  if (owner != kNone && std::ranges::find(candidates_, owner) == candidates_.end()) {
    candidates_.push_back(owner);
  }
  std::ranges::sort(candidates_, {}, [&](Index model) {
    const float away = std::abs(mixture_.models[model].top.centre - peak.top.centre);
    return std::pair(model == owner ? -1 : away, model);
  });
  candidates_.resize(std::min(std::ssize(candidates_), kMostCandidates));
}

void PeakFit::solve(const Peak& peak, Index owner) {
  const Index count = std::ssize(candidates_), size = std::ssize(target_);
  solver_.reset(size, count);
  std::ranges::copy(target_, solver_.target().begin());
  const Index overlapping = std::ranges::count_if(candidates_, [&](Index model) {
    return std::abs(mixture_.models[model].top.centre - peak.top.centre) < peak.top.width();
  });
  const bool is_shared = may_share_ions(conditions_, overlapping);
  const float misfit = is_shared ? conditions_.misfit : kUnsharedMisfit;
  const float tallest = tallest_share(conditions_);
  const float unlikely = kEvidence + squared(kUnsharedMisfit) * strong_;
  prices_.assign(count, kEvidence + kSmoothMisfit * squared(misfit) * strong_);
  for (Index i = 0; i < count; ++i) {
    load_column(candidates_[i], solver_.column(i));
    const float centre = mixture_.models[candidates_[i]].top.centre;
    const bool is_neighbour = centre < peak.begin - 0.5f || centre >= peak.end - 0.5f;
    if (is_neighbour) prices_[i] = kEvidence;
  }
  if (owner != kNone) prices_[0] = kLeastShareForPrice * kEvidence;
  const Index first = owner == kNone ? -1 : 0;
  solver_.solve(prices_, first);

  // What is left over shows the real noise. And a small compound must not be handed the misfit
  // of a large one.
  const double scatter = solver_.residual() / static_cast<double>(size);
  bool again = false;
  for (Index i = first + 1; i < count; ++i) {
    const bool is_too_tall =
        solver_.coefficient(i) > tallest * mixture_.models[candidates_[i]].height;
    again |= is_too_tall || (scatter > 1.5 && solver_.coefficient(i) > 0);
    prices_[i] = std::max<double>(prices_[i] * std::max(scatter, 1.0), is_too_tall ? unlikely : 0);
  }
  if (again) solver_.solve(prices_, first);
}

void PeakFit::share_out(Index index, std::vector<Share>& shares) {
  const Peak& peak = mixture_.peaks.all[index];
  const Index owner = mixture_.owners[index];
  const auto is_under_peak = [&](Index model) {
    const float centre = mixture_.models[model].top.centre + 0.5f;
    return centre >= static_cast<float>(peak.begin) && centre < static_cast<float>(peak.end);
  };
  if (owner == kNone && !conditions_.fragments && !is_clear(peak, conditions_)) return;
  load_window(index);
  const Index size = std::ssize(target_);
  if (owner != kNone) {  // most peaks need nothing else
    load_column(owner, column_);
    const float cross = sum_of(size, [&](Index i) { return column_[i] * target_[i]; });
    const float height = cross / sum_of(size, [&](Index i) { return squared(column_[i]); });
    const float left =
        sum_of(size, [&](Index i) { return squared(target_[i] - height * column_[i]); });
    if (left < kEvidence + 0.5f * static_cast<float>(size)) {
      if (height > 0 && is_under_peak(owner)) shares.push_back({index, owner, height});
      return;
    }
  }
  list_candidates(peak, owner);
  if (candidates_.empty()) return;
  solve(peak, owner);
  const double unexplained = solver_.residual() - static_cast<double>(size);
  if (owner == kNone && unexplained > kLooseDistance * strong_) return;
  for (Index i = 0; i < std::ssize(candidates_); ++i) {
    const auto height = static_cast<float>(solver_.coefficient(i));
    if (height > 0 && is_under_peak(candidates_[i]))
      shares.push_back({index, candidates_[i], height});
  }
}

}  // namespace

void share_by_owner(Mixture& mixture) {
  mixture.shares.clear();
  for (Index peak = 0; peak < std::ssize(mixture.owners); ++peak) {
    if (mixture.owners[peak] == kNone) continue;
    mixture.shares.push_back({peak, mixture.owners[peak], mixture.peaks.all[peak].height});
  }
}

void share_by_fit(Mixture& mixture, Executor& executor) {
  const Index peaks = std::ssize(mixture.owners);
  std::vector<std::vector<Share>> parts(ceil_div(peaks, kSharedPerTask));
  executor.parallel_for(std::ssize(parts), [&](Index task, int) {
    PeakFit fit(mixture);
    const Index last = std::min((task + 1) * kSharedPerTask, peaks);
    for (Index peak = task * kSharedPerTask; peak < last; ++peak) fit.share_out(peak, parts[task]);
  });
  mixture.shares.clear();
  for (const auto& part : parts)
    mixture.shares.insert(mixture.shares.end(), part.begin(), part.end());
}

}  // namespace mzkern::chromatography
