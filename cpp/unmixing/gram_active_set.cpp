#include "unmixing/gram_active_set.hpp"

#include <cmath>
#include <limits>

namespace mzkern::unmixing {
namespace {

// The rounding error of a descent or a residual, as a share of |b| + sum(x).
constexpr double kRounding = 4 * std::numeric_limits<double>::epsilon();
// An error in the passive variables' descents shows in the others', magnified by up to this.
constexpr double kMagnification = 100;
// Each correction gains as many digits as the inverse has; needing more means that it has few.
constexpr int kMostCorrections = 3;
// Up to this growth of errors, two steps of refinement regain all digits.
constexpr double kMostRefinableGrowth = 1e9;
constexpr int kRefinements = 2;
// SciPy's limit. Beyond it the steps are probably going round in rounding error.
constexpr Index kStepsPerVariable = 3;
// Once an update of all descents takes this many products, several admissions share one.
constexpr Index kLeastProductsToHasten = 2'000;
constexpr int kRunnersUp = 5;
// A runner-up that has lost more of its descent was mostly explained by those before it.
constexpr double kLeastShareLeft = 0.6;
constexpr Index kFirstRoom = 32;
// Steps that touch fewer values are too short to be worth a look at the clock.
constexpr Index kCheckpointValues = 100'000;

}  // namespace

GramActiveSet::GramActiveSet(const OwnedTile& columns, const OwnedTile& gram,
                             std::span<const double> norms, Executor& executor)
    : columns_(columns),
      gram_(gram),
      executor_(executor),
      candidates_(gram.rows, norms),
      by_variable_(2, gram.rows),
      by_place_(4, gram.rows),
      by_row_(2, columns.columns),
      cross_(by_variable_.row(0)),
      descents_(by_variable_.row(1)),
      x_(by_place_.row(0)),
      trial_(by_place_.row(1)),
      gathered_(by_place_.row(2)),
      direction_(by_place_.row(3)),
      target_(by_row_.row(0)),
      residual_(by_row_.row(1)) {}

bool GramActiveSet::solve(ConstTile cross, double target_norm, const ReadTarget& read_target,
                          Tile x) {
  for (Index j = 0; j < gram_.rows; ++j) cross_[j] = cross(j, 0);
  target_norm_ = target_norm;
  // The order of admissions matters only if the solution may not be unique.
  bool is_solved = descend(true);
  if (has_strayed_ && (!is_solved || has_doubt())) is_solved = descend(false);
  if (!is_solved || !confirm(read_target)) return false;
  for (Index j = 0; j < gram_.rows; ++j) x(j, 0) = 0;
  for (Index place = 0; place < count(); ++place) x(passive_[place], 0) = x_[place];
  return true;
}

double GramActiveSet::explained() const {
  double sum = 0;
  for (Index place = 0; place < count(); ++place) {
    sum += x_[place] * (cross_[passive_[place]] + descents_[passive_[place]]);
  }
  return sum;
}

double GramActiveSet::rounding() const {
  return kRounding * std::reduce(x_, x_ + count(), target_norm_);
}

double GramActiveSet::error_growth() const {
  double trace = 0;
  for (Index place = 0; place < count(); ++place) trace += std::abs(inverse_(place, place));
  return trace;
}

// Goes from zero until no variable can be admitted. False if rounding has taken over.
bool GramActiveSet::descend(bool may_hasten) {
  fill({inverse_.data, count(), padded_count(), inverse_.stride}, 0.0);
  passive_.clear();
  gram_rows_.clear();
  candidates_.reset();
  has_strayed_ = false;

  int corrections = 0;
  for (Index step = 0; step <= kStepsPerVariable * gram_.rows + kMostCorrections; ++step) {
    if (count() * gram_.rows > kCheckpointValues) executor_.checkpoint();
    const double drift = update_descents(), noise = rounding();
    const bool is_settled = drift <= noise;
    const double least = is_settled ? noise : kMagnification * drift;
    const Index best = candidates_.steepest(descents_, least, std::max(noise, drift));
    if (best >= 0 && admit(best)) {
      if (may_hasten && count() * gram_.rows >= kLeastProductsToHasten) admit_runners_up(least);
      corrections = 0;
      continue;
    }
    if (is_settled) return true;
    if (++corrections > kMostCorrections) return false;
    for (Index place = 0; place < count(); ++place) gathered_[place] = descents_[passive_[place]];
    correct(gathered_);
  }
  return false;
}

// Tries the variables that were next steepest, and brings only their own descents up to date.
void GramActiveSet::admit_runners_up(double least) {
  for (int tried = 0; tried < kRunnersUp; ++tried) {
    const Index next = candidates_.steepest(descents_, least, 0);
    if (next < 0) return;
    double descent = cross_[next];
    for (Index place = 0; place < count(); ++place) descent -= x_[place] * gram_rows_[place][next];
    if (descent > kLeastShareLeft * descents_[next]) {
      descents_[next] = descent;
      has_strayed_ |= admit(next);
    }
    descents_[next] = 0;
  }
}

// Returns the largest descent of a passive variable, which only rounding keeps from zero.
double GramActiveSet::update_descents() {
  loops_.subtract_rows(cross_, gram_rows_.data(), x_, count(), candidates_.padded_size(),
                       descents_);
  double drift = 0;
  for (const Index variable : passive_) drift = std::max(drift, std::abs(descents_[variable]));
  return drift;
}

// out = -inverse * values
void GramActiveSet::apply_inverse(const double* values, double* out) const {
  loops_.subtract_rows(nullptr, inverse_rows_.data(), values, count(), padded_count(), out);
}

// Sets the direction to what the passive variables must do to offset a unit of this one.
void GramActiveSet::regress(Index variable) {
  for (Index place = 0; place < count(); ++place) gathered_[place] = gram_rows_[place][variable];
  apply_inverse(gathered_, direction_);
}

// Borders the inverse, unless the column depends on the passive ones as far as it can tell.
bool GramActiveSet::admit(Index variable) {
  const Index last = count();
  if (last == columns_.columns) return false;
  regress(variable);
  const double pivot = gram_(variable, variable) + vectors_.dot(gathered_, direction_, last);
  if (!(pivot * kMostRefinableGrowth > 1)) return false;

  make_room();
  passive_.push_back(variable);
  gram_rows_.push_back(gram_.row(variable));
  candidates_.remove(variable);
  if (last % kPricingPadding == 0) std::fill_n(direction_ + last, kPricingPadding, 0.0);
  direction_[last] = 1;
  x_[last] = 0;
  loops_.add_outer_product(1 / pivot, direction_,
                           {inverse_.data, count(), padded_count(), inverse_.stride});

  const double amount = descents_[variable] / pivot;
  for (Index place = 0; place <= last; ++place) {
    trial_[place] = x_[place] + amount * direction_[place];
  }
  move_to_trial();
  return true;
}

// A step of Newton's method on the passive variables.
void GramActiveSet::correct(const double* passive_descents) {
  apply_inverse(passive_descents, direction_);
  for (Index place = 0; place < count(); ++place) trial_[place] = x_[place] - direction_[place];
  move_to_trial();
}

// Each variable that reaches zero on the way is released, which moves the trial solution too.
void GramActiveSet::move_to_trial() {
  while (true) {
    double step = 1;
    Index blocking = -1;
    for (Index place = 0; place < count(); ++place) {
      if (trial_[place] > 0) continue;
      const double allowed = x_[place] > 0 ? x_[place] / (x_[place] - trial_[place]) : 0.0;
      if (blocking < 0 || allowed < step) step = allowed, blocking = place;
    }
    if (blocking < 0) break;
    for (Index place = 0; place < count(); ++place) x_[place] += step * (trial_[place] - x_[place]);
    release(blocking);
  }
  std::copy_n(trial_, count(), x_);
}

// Takes a variable out of the inverse and the trial solution. The last takes its place.
void GramActiveSet::release(Index place) {
  const Index last = count() - 1;
  const Tile inverse{inverse_.data, count(), padded_count(), inverse_.stride};
  std::copy_n(inverse.row(place), inverse.columns, direction_);
  vectors_.add_scaled(-trial_[place] / direction_[place], direction_, trial_, count());
  loops_.add_outer_product(-1 / direction_[place], direction_, inverse);

  for (Index row = 0; row <= last; ++row) {
    inverse(row, place) = inverse(row, last);
    inverse(row, last) = 0;
  }
  if (place < last) std::copy_n(inverse.row(last), last, inverse.row(place));
  std::fill_n(inverse.row(last), last, 0.0);

  candidates_.add(passive_[place]);
  passive_[place] = passive_[last], gram_rows_[place] = gram_rows_[last];
  x_[place] = x_[last], trial_[place] = trial_[last];
  passive_.pop_back(), gram_rows_.pop_back();
}

// The inverse grows with the solution, so that a sparse one keeps it in the cache.
void GramActiveSet::make_room() {
  if (count() < inverse_.rows) return;
  const Index room = std::min(std::max(2 * count(), kFirstRoom), gram_.rows);
  OwnedTile larger(room, room);
  copy(inverse_, larger);
  inverse_ = std::move(larger);
  inverse_rows_.resize(room);
  for (Index row = 0; row < room; ++row) inverse_rows_[row] = inverse_.row(row);
}

// A descent lost in rounding may hide a gain, if the column is nearly a sum of the passive ones.
// One that is exactly zero from the start belongs to a column that shares nothing with the problem.
bool GramActiveSet::is_in_doubt(Index variable, double least) const {
  return !(descents_[variable] < -least) && candidates_.has(variable) &&
         (descents_[variable] != 0 || cross_[variable] != 0);
}

bool GramActiveSet::has_doubt() const {
  const double least = kMagnification * rounding();
  for (Index j = 0; j < gram_.rows; ++j) {
    if (is_in_doubt(j, least)) return true;
  }
  return false;
}

// Where the Gram matrix cannot prove the solution, refines and proves it with A and b themselves.
bool GramActiveSet::confirm(const ReadTarget& read_target) {
  const double growth = error_growth(), least = kMagnification * rounding();
  if (!(growth <= kMostRefinableGrowth)) return false;
  if (growth <= kMostErrorGrowth && !has_doubt()) return true;

  read_target(target_);
  for (int round = 0; round < kRefinements; ++round) {
    distance_from(target_, x_);
    for (Index place = 0; place < count(); ++place) {
      gathered_[place] = vectors_.dot(passive_columns_[place], residual_, columns_.columns);
    }
    correct(gathered_);
  }
  if (!(update_descents() <= least)) return false;
  if (distance_from(target_, x_) <= rounding()) return true;

  for (Index j = 0; j < gram_.rows; ++j) {
    if (!is_in_doubt(j, least)) continue;
    if (descents_[j] > least) return false;
    executor_.checkpoint();
    regress(j);
    vectors_.scale(-1, direction_, direction_, count());
    if (!(distance_from(columns_.row(j), direction_) <= kMagnification * kRounding)) return false;
  }
  return true;
}

// Sets the residual to the target less a sum of the passive columns, and returns its norm.
double GramActiveSet::distance_from(const double* target, const double* weights) {
  passive_columns_.clear();
  for (const Index variable : passive_) passive_columns_.push_back(columns_.row(variable));
  loops_.subtract_rows(target, passive_columns_.data(), weights, count(),
                       round_up(columns_.columns, kPricingPadding), residual_);
  return std::sqrt(vectors_.dot(residual_, residual_, columns_.columns));
}

}  // namespace mzkern::unmixing
