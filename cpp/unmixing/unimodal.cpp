#include "unmixing/unimodal.hpp"

#include <cmath>
#include <vector>

#include "unmixing/vector_loops.hpp"

namespace mzkern::unmixing {
namespace {

// So large that a fixed entry does not move, to the last digit, when others are pooled with it.
constexpr double kFixedWeight = 1e40;
// A scan of no weight still needs a value that fits its neighbours.
constexpr double kLeastWeight = 1e-12;
// The next iteration of ALS goes on from where the sweeps stop, so they need not finish.
constexpr int kMostSweeps = 30;
constexpr double kSettled = 1e-10;
// Closure must hold on return. Its penalty starts gently, which leaves room to improve the fit, and
// grows by 1e12 over the sweeps, which forces the sums.
constexpr int kMostClosureSweeps = 600;
constexpr double kFirstPenalty = 0.1, kPenaltyGrowth = 1.047;

// Neighbours that share one value in a monotone fit.
struct Pool {
  double weight, mean, squares;  // squares: the weighted squared deviation from the mean
  Index size;
  double error_before;  // of all earlier pools

  double value() const { return std::max(mean, 0.0); }
  double error_so_far() const {
    return error_before + squares + (mean < 0 ? weight * mean * mean : 0.0);
  }
  void absorb(const Pool& next) {
    const double sum = weight + next.weight, gap = next.mean - mean;
    squares += next.squares + weight * (next.weight / sum) * gap * gap;
    mean =
        weight > next.weight ? mean + gap * (next.weight / sum) : next.mean - gap * (weight / sum);
    weight = sum;
    size += next.size;
  }
};

class UnimodalRegression {
 public:
  // Replaces the values by the nearest sequence that is non-negative, rises, and then falls.
  void fit(double* values, const double* weights, Index count) {
    rise(values, weights, 1, count, rising_errors_);
    rise(values + count - 1, weights + count - 1, -1, count, falling_errors_);
    const auto error = [&](Index at) { return rising_errors_[at] + falling_errors_[count - at]; };
    Index split = 0;
    for (Index at = 1; at <= count; ++at) {
      if (error(at) < error(split)) split = at;
    }
    rise(values, weights, 1, split, rising_errors_);
    write(values, 1);
    rise(values + count - 1, weights + count - 1, -1, count - split, falling_errors_);
    write(values + count - 1, -1);
  }

 private:
  // Pools adjacent violators. errors[n] is the error of the best rising fit to the first n values.
  void rise(const double* values, const double* weights, Index step, Index count,
            std::vector<double>& errors) {
    pools_.clear();
    errors.assign(1, 0.0);
    for (Index i = 0; i < count; ++i) {
      pools_.push_back({weights[i * step], values[i * step], 0.0, 1, errors.back()});
      while (pools_.size() > 1 && pools_.end()[-2].mean > pools_.back().mean) {
        pools_.end()[-2].absorb(pools_.back());
        pools_.pop_back();
      }
      errors.push_back(pools_.back().error_so_far());
    }
  }

  void write(double* values, Index step) const {
    Index i = 0;
    for (const Pool& pool : pools_) {
      for (const Index end = i + pool.size; i < end; ++i) values[i * step] = pool.value();
    }
  }

  std::vector<Pool> pools_;
  std::vector<double> rising_errors_, falling_errors_;
};

class ProfileDescent {
 public:
  ProfileDescent(const UnimodalProblem& problem, Tile profiles)
      : problem_(problem),
        profiles_(profiles),
        scans_(profiles.columns),
        target_(scans_),
        weights_(scans_),
        scan_weights_(scans_, 1.0),
        multipliers_(scans_) {
    if (!problem.weights) return;
    const double* given = problem.weights.row(0);
    const double largest = *std::max_element(given, given + scans_);
    for (Index i = 0; largest > 0 && i < scans_; ++i) {
      scan_weights_[i] = std::max(given[i] / largest, kLeastWeight);
    }
  }

  // Refits each profile with the others held. Returns the largest relative change.
  double sweep(double penalty) {
    double change = 0;
    for (Index c = 0; c < profiles_.rows; ++c) {
      find_target(c, penalty);
      constrain_target(c);
      double moved = 0, height = 0;
      for (Index i = 0; i < scans_; ++i) {
        moved = std::max(moved, std::abs(target_[i] - profiles_(c, i)));
        height = std::max({height, target_[i], profiles_(c, i)});
        profiles_(c, i) = target_[i];
      }
      if (moved > 0) change = std::max(change, moved / height);
    }
    return change;
  }

  // Returns the largest relative miss of the closure.
  double update_multipliers(double penalty) {
    double worst = 0;
    for (Index i = 0; i < scans_; ++i) {
      double miss = -problem_.closure;
      for (Index c = 0; c < profiles_.rows; ++c) miss += profiles_(c, i);
      multipliers_[i] += penalty * miss;
      worst = std::max(worst, std::abs(miss));
    }
    return worst / problem_.closure;
  }

 private:
  // The best profile with no constraint on it.
  void find_target(Index c, double penalty) {
    const double curvature = problem_.gram(c, c) + penalty;
    if (!(curvature > 0)) {
      std::fill(target_.begin(), target_.end(), 0.0);
      return;
    }
    for (Index i = 0; i < scans_; ++i) {
      target_[i] =
          (problem_.cross(c, i) + penalty * problem_.closure - multipliers_[i]) / curvature;
    }
    for (Index other = 0; other < profiles_.rows; ++other) {
      if (other == c) continue;
      const double overlap = (problem_.gram(c, other) + penalty) / curvature;
      vector_loops().add_scaled(-overlap, profiles_.row(other), target_.data(), scans_);
    }
  }

  void constrain_target(Index c) {
    for (Index i = 0; i < scans_; ++i) {
      const bool is_fixed = problem_.fixed && !std::isnan(problem_.fixed(c, i));
      if (is_fixed) target_[i] = problem_.fixed(c, i);
      weights_[i] = is_fixed ? kFixedWeight : scan_weights_[i];
    }
    Index first = 0;
    for (const Index length : problem_.run_lengths) {
      if (problem_.is_unimodal[c]) regression_.fit(&target_[first], &weights_[first], length);
      first += length;
    }
    for (Index i = 0; i < scans_; ++i) {
      target_[i] = weights_[i] == kFixedWeight ? problem_.fixed(c, i) : std::max(target_[i], 0.0);
    }
  }

  const UnimodalProblem& problem_;
  const Tile profiles_;
  const Index scans_;
  std::vector<double> target_, weights_, scan_weights_, multipliers_;
  UnimodalRegression regression_;
};

}  // namespace

void fit_unimodal(const UnimodalProblem& problem, Tile profiles, Executor& executor) {
  ProfileDescent descent(problem, profiles);
  if (problem.closure == 0) {
    for (int sweep = 0; sweep < kMostSweeps && descent.sweep(0) > kSettled; ++sweep) {
      executor.checkpoint();
    }
    return;
  }

  double trace = 0;
  for (Index c = 0; c < profiles.rows; ++c) trace += problem.gram(c, c);
  double penalty = trace > 0 ? kFirstPenalty * trace / profiles.rows : 1.0;
  for (int sweep = 0; sweep < kMostClosureSweeps; ++sweep, penalty *= kPenaltyGrowth) {
    executor.checkpoint();
    const double change = descent.sweep(penalty);
    if (std::max(change, descent.update_multipliers(penalty)) <= kSettled) return;
  }
}

}  // namespace mzkern::unmixing
