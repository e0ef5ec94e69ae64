#include "chromatography/models.hpp"

namespace mzkern::chromatography {
namespace {

// Shifts of a quarter and of half a sigma. No run proves less, and none needs more.
constexpr float kLeastTight = 0.025f, kMostTight = 0.1f;
constexpr float kMisfitsApart = 4;
constexpr float kLeastSoftClarity = 7.5f;
// Soft ions are seldom shared. Among more models than this, or with a larger misfit, some sum of
// neighbours would fit any peak by chance.
constexpr Index kUncrowded = 5;
constexpr float kFaithful = 0.035f;
constexpr float kTallestFragmentShare = 30, kTallestSoftShare = 3;

}  // namespace

Mixture::Mixture(const Points& points, const Conditions& conditions, Peaks found)
    : conditions(conditions),
      scan_count(points.scan_count),
      peaks(std::move(found)),
      owners(peaks.all.size(), kNone),
      slots_(slot_of(static_cast<float>(scan_count)) + 1) {}

void Mixture::add(Model model) {
  slots_[slot_of(model.top.centre)].push_back(std::ssize(models));
  models.push_back(std::move(model));
}

void Mixture::index_models() {
  for (auto& slot : slots_) slot.clear();
  for (Index index = 0; index < std::ssize(models); ++index) {
    if (models[index].is_alive) slots_[slot_of(models[index].top.centre)].push_back(index);
  }
}

float tight_distance(const Conditions& conditions) {
  return std::clamp(squared(kMisfitsApart * conditions.misfit), kLeastTight, kMostTight);
}

bool is_clear(const Peak& peak, const Conditions& conditions) {
  return peak.clarity >= (conditions.fragments ? kLeastClarity : kLeastSoftClarity);
}

bool may_share_ions(const Conditions& conditions, Index overlapping) {
  return conditions.fragments || (overlapping <= kUncrowded && conditions.misfit <= kFaithful);
}

float tallest_share(const Conditions& conditions) {
  return conditions.fragments ? kTallestFragmentShare : kTallestSoftShare;
}

}  // namespace mzkern::chromatography
