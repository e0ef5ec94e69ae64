#include "unmixing/active_set.hpp"

#include <cmath>
#include <limits>

#include "unmixing/householder.hpp"

namespace mzkern::unmixing {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
// A column that depends on the passive ones meets the residual by rounding alone, at a cosine
// below this. Admitting it would make the triangle singular.
constexpr double kLeastCosine = 50 * kEpsilon;
// Steps on smaller matrices are too short to be worth a look at the clock.
constexpr Index kCheckpointSize = 10'000;

}  // namespace

ActiveSet::ActiveSet(Index length, Index variables, Executor& executor,
                     std::span<const double> norms)
    : executor_(executor),
      columns_(variables, length),
      candidates_(variables, norms),
      target_(length),
      x_(variables),
      descent_(candidates_.padded_size()),
      trial_(std::min(length, variables)) {
  passive_.reserve(trial_.size());
}

bool ActiveSet::solve(Index step_limit) {
  std::fill(x_.begin(), x_.end(), 0.0);
  candidates_.reset();
  passive_.clear();
  const double target_norm = std::sqrt(vector_loops().dot(target(), target(), columns_.columns));

  Index steps = 0;
  while (admit_best_variable(target_norm)) {
    if (columns_.rows * columns_.columns > kCheckpointSize) executor_.checkpoint();
    do {
      if (++steps > step_limit) return false;
      solve_passive();
    } while (!step_towards_trial());
  }
  return true;
}

// Makes passive the variable along which the residual falls fastest. False if there is none.
bool ActiveSet::admit_best_variable(double target_norm) {
  const Index used = passive_count(), rest = columns_.columns - used;
  if (used == std::ssize(trial_)) return false;
  const auto dot = vector_loops().dot;
  const double* residual = target() + used;
  const double residual_norm = std::sqrt(dot(residual, residual, rest));
  if (residual_norm <= kEpsilon * target_norm) return false;

  for (Index j = 0; j < columns_.rows; ++j) {
    descent_[j] = candidates_.has(j) ? dot(&columns_(j, used), residual, rest) : 0.0;
  }
  const double least = kLeastCosine * residual_norm;
  while (true) {
    const Index best = candidates_.steepest(descent_.data(), least, least);
    if (best < 0) return false;
    if (admit(best)) return true;
    descent_[best] = 0;
  }
}

// Extends the triangle by a column, unless rounding would give its variable the wrong sign.
bool ActiveSet::admit(Index variable) {
  const Index used = passive_count(), rest = columns_.columns - used;
  double* column = &columns_(variable, used);
  const Reflection reflection(column, rest);
  reflection.apply(target() + used);
  if (!(target_[used] / reflection.head() > 0)) {
    reflection.apply(target() + used);  // a reflection is its own inverse
    return false;
  }
  passive_.push_back(variable);
  candidates_.remove(variable);
  for (Index j = 0; j < columns_.rows; ++j) {
    if (candidates_.has(j)) reflection.apply(&columns_(j, used));
  }
  std::fill_n(column, rest, 0.0);
  column[0] = reflection.head();
  return true;
}

// The least-squares solution on the passive variables, by back-substitution.
void ActiveSet::solve_passive() {
  const auto add_scaled = vector_loops().add_scaled;
  std::copy_n(target_.begin(), passive_count(), trial_.begin());
  for (Index place = passive_count() - 1; place >= 0; --place) {
    const double* column = columns_.row(passive_[place]);
    trial_[place] /= column[place];
    add_scaled(-trial_[place], column, trial_.data(), place);
  }
}

// Moves x to the trial solution and returns true, or as far as x >= 0 allows and returns false.
bool ActiveSet::step_towards_trial() {
  double step = 1;
  Index blocking = -1;
  for (Index place = 0; place < passive_count(); ++place) {
    if (trial_[place] > 0) continue;
    const double value = x_[passive_[place]];
    const double allowed = value > 0 ? value / (value - trial_[place]) : 0.0;
    if (allowed <= step) step = allowed, blocking = place;
  }
  for (Index place = passive_count() - 1; place >= 0; --place) {
    double& value = x_[passive_[place]];
    value = blocking < 0 ? trial_[place] : value + step * (trial_[place] - value);
    if (place == blocking || !(value > 0)) release(place);
  }
  return blocking < 0;
}

// Sets a passive variable to zero, and restores the triangle with Givens rotations.
void ActiveSet::release(Index place) {
  x_[passive_[place]] = 0;
  candidates_.add(passive_[place]);
  passive_.erase(passive_.begin() + place);

  for (Index row = place; row < passive_count(); ++row) {
    double* pair = &columns_(passive_[row], row);
    const double length = std::sqrt(pair[0] * pair[0] + pair[1] * pair[1]);
    const double cosine = pair[0] / length, sine = pair[1] / length;
    const auto rotate = [&](double* values) {
      const double upper = values[0], lower = values[1];
      values[0] = cosine * upper + sine * lower;
      values[1] = cosine * lower - sine * upper;
    };
    for (Index j = 0; j < columns_.rows; ++j) rotate(&columns_(j, row));
    rotate(target() + row);
    pair[1] = 0;
  }
}

}  // namespace mzkern::unmixing
