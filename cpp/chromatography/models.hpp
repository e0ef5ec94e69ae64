// The elution profiles of a run's compounds, and which peaks have their shape.
#pragma once

#include <vector>

#include "chromatography/peaks.hpp"

namespace mzkern::chromatography {

struct Model {
  Curve profile;  // with a maximum of 1
  Curve outline;  // smoothed as the peaks are, to be compared with them
  Top top;        // of the outline
  float noise_share;
  float height = 0;   // of its tallest peak
  Index members = 0;  // peaks that have its shape and follow no relative
  bool is_alive = true;
};

// What one ion has of one model: `height` times the profile.
struct Share {
  Index peak, model;
  float height;
};

// The state that the steps of a deconvolution hand on.
struct Mixture {
  Mixture(const Points& points, const Conditions& conditions, Peaks peaks);

  void add(Model model);
  // After models have moved or died.
  void index_models();
  // Calls visit(model) for each living model whose centre lies in [low, high).
  template <class Visit>
  void for_models_between(float low, float high, Visit&& visit) const {
    const Index last = std::min(slot_of(high), std::ssize(slots_) - 1);
    for (Index slot = slot_of(low); slot <= last; ++slot) {
      for (const Index index : slots_[slot]) {
        const Model& model = models[index];
        if (model.is_alive && model.top.centre >= low && model.top.centre < high) visit(index);
      }
    }
  }

  const Conditions& conditions;
  const Index scan_count;
  const Peaks peaks;
  std::vector<Model> models;
  std::vector<Index> owners;  // the model whose shape each peak has, or kNone
  std::vector<Share> shares;  // in the order of the peaks

 private:
  Index slot_of(float scan) const {
    return static_cast<Index>(std::max(scan, 0.0f) / conditions.sigma);
  }

  std::vector<std::vector<Index>> slots_;  // the models of each stretch of one sigma
};

// Calls visit(i) for each i below `count`, so many to a task.
template <class Visit>
void for_each_index(Executor& executor, Index count, Index per_task, Visit visit) {
  executor.parallel_for(ceil_div(count, per_task), [&](Index task, int) {
    for (Index i = task * per_task; i < std::min((task + 1) * per_task, count); ++i) visit(i);
  });
}

// Shapes are compared by their distance: 1 - cosine^2. A shift of d sigmas gives about 0.4 d^2.
// Beyond this one, a peak is not of a compound whatever its m/z says.
constexpr float kLooseDistance = 0.2f;
// The distance that noise alone seldom passes, over the share of noise in the two shapes.
constexpr float kNoiseAllowance = 2;

// Ions of one compound are no further apart than this.
float tight_distance(const Conditions& conditions);
// Whether a peak counts by itself. Fragments vouch for each other, so each may be less clear.
bool is_clear(const Peak& peak, const Conditions& conditions);
// Whether a single maximum is to be taken for several compounds, where so many models overlap it.
bool may_share_ions(const Conditions& conditions, Index overlapping);
// A shared ion is at most so many times the tallest that a compound has to itself.
float tallest_share(const Conditions& conditions);

}  // namespace mzkern::chromatography
