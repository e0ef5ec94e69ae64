#include "ambient/likeness.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "ambient/smoothing.hpp"
#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace ambient;
using V = Vec<float>;
constexpr int kWidth = kLanes<float>;

void subtract_mean(std::vector<double>& values) {
  const double mean = std::reduce(values.begin(), values.end()) / std::ssize(values);
  for (double& value : values) value -= mean;
}

// The scans across the highest peak of a smoothed trace.
Index width_at_half_height(const std::vector<double>& shape) {
  const auto apex = std::ranges::max_element(shape);
  const double half = (*apex + std::ranges::min(shape)) / 2;
  const auto is_low = [&](double value) { return value < half; };
  return std::find_if(apex, shape.end(), is_low) -
         std::find_if(std::make_reverse_iterator(apex), shape.rend(), is_low).base();
}

// Compares traces with one model at a time. Vectors are padded with zeros to whole lanes.
class Comparer {
 public:
  explicit Comparer(Index scans)
      : scans_(scans),
        padded_(round_up(scans, kWidth)),
        inside_(padded_),
        curve_(padded_),
        weights_(padded_),
        trace_(padded_),
        residual_(padded_),
        centred_(scans),
        shape_(scans) {
    std::fill_n(inside_.begin(), scans, 1.0f);
  }

  void set_model(const float* model, std::span<const double> taps) {
    std::copy_n(model, scans_, centred_.begin());
    subtract_mean(centred_);
    for (Index scan = 0; scan < scans_; ++scan) {
      shape_[scan] = smoothed_at(centred_.data(), scans_, scan, taps);
    }
    subtract_mean(shape_);
    // Weighting by the smoothed model keeps the model's own noise from shrinking the factor.
    const double overlap = std::inner_product(shape_.begin(), shape_.end(), centred_.begin(), 0.0);
    for (Index scan = 0; scan < scans_; ++scan) {
      curve_[scan] = static_cast<float>(centred_[scan]);
      weights_[scan] = overlap > 0 ? static_cast<float>(shape_[scan] / overlap) : 0.0f;
    }
    width_ = std::max<Index>(width_at_half_height(shape_), 1);
    bin_ = std::max<Index>(std::lrint(width_ / kBinsPerWidth), 1);
    bin_model();
  }

  void compare(const float* trace, float limit, double* differences) {
    std::copy_n(trace, scans_, trace_.begin());
    const double factor = subtract_model(limit);
    if (!(factor > 0 && size_ > 0 && steepness_ > 0)) {
      std::fill_n(differences, kDifferences, std::numeric_limits<double>::infinity());
      return;
    }
    // Noise adds up in a bin as its scatter predicts; a difference of shape adds up faster.
    // A small lag leaves the model's slope in the residual, in proportion to that lag.
    double excess = 0, excess_variance = 0, lag = 0, lag_variance = 0;
    float previous = residual_[0];
    for (Index bin = 0; bin < std::ssize(slope_); ++bin) {
      float sum = 0, steps = 0;
      for (Index scan = bin * bin_, end = std::min(scan + bin_, scans_); scan < end; ++scan) {
        sum += residual_[scan];
        steps += (residual_[scan] - previous) * (residual_[scan] - previous);
        previous = residual_[scan];
      }
      const double variance = steps / 2.0;
      excess += static_cast<double>(sum) * sum - variance;
      excess_variance += 2 * variance * variance;
      lag += sum * slope_[bin];
      lag_variance += variance * slope_[bin] * slope_[bin];
    }
    const double square = factor * factor * size_, per_lag = width_ * factor * steepness_;
    differences[kShape] = excess / square;
    differences[kShapeError] = std::sqrt(excess_variance) / square;
    differences[kLag] = std::abs(lag) / per_lag;
    differences[kLagError] = std::sqrt(lag_variance) / per_lag;
  }

 private:
  void bin_model() {
    const Index bins = ceil_div(scans_, bin_);
    std::vector<double> binned(bins);
    for (Index scan = 0; scan < scans_; ++scan) binned[scan / bin_] += centred_[scan];
    slope_.resize(bins);
    for (Index bin = 0; bin < bins; ++bin) {
      const Index before = std::max<Index>(bin - 1, 0), after = std::min(bin + 1, bins - 1);
      slope_[bin] = (binned[after] - binned[before]) / (std::max<Index>(after - before, 1) * bin_);
    }
    size_ = std::inner_product(binned.begin(), binned.end(), binned.begin(), 0.0);
    steepness_ = std::inner_product(slope_.begin(), slope_.end(), slope_.begin(), 0.0);
  }

  // Returns the factor. A drop-out only says that the ion was below its limit.
  float subtract_model(float limit) {
    float factor = 0, baseline = 0;
    for (int round = 0; round <= kRefits; ++round) {
      V product{}, sum{};
      for (Index scan = 0; scan < padded_; scan += kWidth) {
        const V value = filled(scan, factor * load(&curve_[scan]) + baseline, limit);
        product += value * load(&weights_[scan]);
        sum += value * load(&inside_[scan]);
      }
      factor = sum_of_lanes(product);
      baseline = sum_of_lanes(sum) / scans_;
    }
    for (Index scan = 0; scan < padded_; scan += kWidth) {
      const V fitted = factor * load(&curve_[scan]) + baseline;
      store(&residual_[scan], filled(scan, fitted, limit) - fitted);
    }
    return factor;
  }

  MZKERN_INLINE V filled(Index scan, V fitted, float limit) const {
    const V value = load(&trace_[scan]);
    return value == 0 ? min(max(fitted, V{}), broadcast(limit)) : value;
  }

  const Index scans_, padded_;
  std::vector<float> inside_, curve_, weights_, trace_, residual_;
  std::vector<double> centred_, shape_, slope_;
  Index width_ = 1, bin_ = 1;
  double size_ = 0, steepness_ = 0;
};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::ambient {

template <Isa>
void compare_pairs(const Pairs& pairs, Index first, Index end, MatrixView<double> differences) {
  MZKERN_ISA::Comparer comparer(pairs.traces.columns);
  for (Index pair = first; pair < end; ++pair) {
    const Index trace = pairs.trace_of[pair], model = pairs.model_of[pair];
    if (pair == first || model != pairs.model_of[pair - 1]) {
      comparer.set_model(&pairs.models(model, 0), pairs.taps);
    }
    comparer.compare(&pairs.traces(trace, 0), pairs.limits[trace], &differences(pair, 0));
  }
}

template <Isa, class T>
void columns_to_rows(MatrixView<const T> values, std::span<const Index> ions,
                     std::span<const double> divisors, MatrixView<float> rows) {
  // Through a tile, so that both the reads and the writes go along cache lines.
  constexpr Index kScans = 64;
  const Index count = std::ssize(ions);
  std::vector<T> tile(kScans * count);
  for (Index first = 0; first < values.rows; first += kScans) {
    const Index scans = std::min(kScans, values.rows - first);
    for (Index scan = 0; scan < scans; ++scan) {
      for (Index row = 0; row < count; ++row) {
        tile[scan * count + row] = values(first + scan, ions[row]);
      }
    }
    for (Index row = 0; row < count; ++row) {
      const double factor = 1 / divisors[row];
      for (Index scan = 0; scan < scans; ++scan) {
        rows(row, first + scan) = static_cast<float>(factor * tile[scan * count + row]);
      }
    }
  }
}

template void compare_pairs<MZKERN_ISA::kIsa>(const Pairs&, Index, Index, MatrixView<double>);
template void columns_to_rows<MZKERN_ISA::kIsa>(MatrixView<const float>, std::span<const Index>,
                                                std::span<const double>, MatrixView<float>);
template void columns_to_rows<MZKERN_ISA::kIsa>(MatrixView<const double>, std::span<const Index>,
                                                std::span<const double>, MatrixView<float>);

}  // namespace mzkern::ambient
