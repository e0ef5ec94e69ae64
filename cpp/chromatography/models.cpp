#include "chromatography/models.hpp"

namespace mzkern::chromatography {
namespace {

// Shifts of a quarter and of half a sigma. No run proves less, and none needs more.
constexpr float kLeastTight = 0.025f, kMostTight = 0.1f;
constexpr float kMisfitsApart = 4;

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

}  // namespace mzkern::chromatography
