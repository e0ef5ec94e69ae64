#include "ambient/survey.hpp"

#include <algorithm>
#include <limits>
#include <vector>

#include "ambient/smoothing.hpp"
#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace ambient;
using V = Vec<double>;
constexpr int kWidth = kLanes<double>;
// Ions copied at once. Rows lie far apart, so each visit to one should take several cache lines.
constexpr Index kPanel = 32;
constexpr Index kRowsAhead = 8;  // the processor does not foresee such long strides
constexpr double kLowest = -std::numeric_limits<double>::infinity();

// Surveys one ion a lane.
class Surveyor {
 public:
  Surveyor(Index scans, const SurveyPlan& plan, const Survey& survey)
      : scans_(scans), plan_(plan), survey_(survey), totals_(scans + 1) {}

  void measure(const V* trace, Index first_ion, Index ions) {
    first_ion_ = first_ion;
    ions_ = ions;
    add_up(trace);
    find_tops(trace);
    smooth(trace);
    for (Index window = 0; window < std::ssize(plan_.windows); ++window) slide(window);
  }

 private:
  // Over the scans before one.
  struct Totals {
    V intensity, seen, squared_steps;
  };

  template <class T>
  void put(MatrixView<T> matrix, Index row, V values) const {
    for (Index lane = 0; lane < ions_; ++lane) {
      matrix(row, first_ion_ + lane) = static_cast<T>(values[lane]);
    }
  }

  void add_up(const V* trace) {
    Totals sum{};
    V unseen{};
    for (Index scan = 0; scan < scans_; ++scan) {
      const V step = trace[scan] - trace[std::max<Index>(scan - 1, 0)];
      sum.intensity += trace[scan];
      sum.seen += trace[scan] != 0 ? broadcast(1.0) : V{};
      sum.squared_steps += step * step;
      unseen += sum.seen == 0 ? broadcast(1.0) : V{};
      totals_[scan + 1] = sum;
    }
    const auto scans = static_cast<double>(scans_);
    put(survey_.measures, kMean, sum.intensity / scans);
    put(survey_.measures, kSeen, sum.seen);
    put(survey_.measures, kFirstSeen, unseen);
    put(survey_.measures, kScatter, sum.squared_steps / (2 * scans));
  }

  void find_tops(const V* trace) const {
    V first = trace[0], second = broadcast(kLowest), third = second, pair = second;
    for (Index scan = 1; scan < scans_; ++scan) {
      const V value = trace[scan];
      third = max(third, min(second, value));
      second = max(second, min(first, value));
      first = max(first, value);
      pair = max(pair, min(value, trace[scan - 1]));
    }
    put(survey_.measures, kPairTop, pair);
    put(survey_.measures, kThirdTop, third);
  }

  void smooth(const V* trace) const {
    V top = broadcast(kLowest);
    for (Index row = 0; row < survey_.smoothed.rows; ++row) {
      const V value = smoothed_at(trace, scans_, row * plan_.step, plan_.taps);
      top = max(top, value);
      put(survey_.smoothed, row, value);
    }
    put(survey_.measures, kTop, top);
  }

  void slide(Index window) const {
    const Index length = plan_.windows[window], stride = std::max<Index>(length / 4, 1);
    V highest = broadcast(kLowest), squared_steps{}, seen{};
    for (Index start = 0; start + length <= scans_; start += stride) {
      const Totals &before = totals_[start], &after = totals_[start + length];
      const V sum = after.intensity - before.intensity;
      squared_steps = sum > highest ? after.squared_steps - before.squared_steps : squared_steps;
      highest = max(highest, sum);
      seen = max(seen, after.seen - before.seen);
    }
    const auto count = static_cast<double>(length);
    put(survey_.highest_mean, window, highest / count);
    put(survey_.its_scatter, window, squared_steps / (2 * count));
    put(survey_.most_seen, window, seen);
  }

  const Index scans_;
  const SurveyPlan& plan_;
  const Survey& survey_;
  std::vector<Totals> totals_;
  Index first_ion_ = 0, ions_ = 0;
};

template <class T>
V lanes_of(MatrixView<const T> values, Index scan, Index first, Index count) {
  if (count == kWidth && values.column_stride == 1) return load_as<double>(&values(scan, first));
  V lanes{};
  for (Index lane = 0; lane < count; ++lane) lanes[lane] = values(scan, first + lane);
  return lanes;
}

template <class T>
void survey_panels(MatrixView<const T> values, Index first, Index end, const SurveyPlan& plan,
                   const Survey& survey) {
  const Index scans = values.rows;
  Surveyor surveyor(scans, plan, survey);
  std::vector<V> panel(kPanel / kWidth * scans);
  for (Index start = first; start < end; start += kPanel) {
    const Index stop = std::min(start + kPanel, end);
    const auto trace_of = [&](Index ion) { return &panel[(ion - start) / kWidth * scans]; };
    const auto lanes_at = [&](Index ion) { return std::min<Index>(kWidth, stop - ion); };
    for (Index scan = 0; scan < scans; ++scan) {
      const Index later = std::min(scan + kRowsAhead, scans - 1);
      for (Index ion = start; ion < stop; ion += kWidth) {
        __builtin_prefetch(&values(later, ion));
        trace_of(ion)[scan] = lanes_of(values, scan, ion, lanes_at(ion));
      }
    }
    for (Index ion = start; ion < stop; ion += kWidth) {
      surveyor.measure(trace_of(ion), ion, lanes_at(ion));
    }
  }
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::ambient {

template <Isa, class T>
void survey_ions(MatrixView<const T> values, Index first, Index end, const SurveyPlan& plan,
                 const Survey& survey) {
  MZKERN_ISA::survey_panels(values, first, end, plan, survey);
}

template void survey_ions<MZKERN_ISA::kIsa>(MatrixView<const float>, Index, Index,
                                            const SurveyPlan&, const Survey&);
template void survey_ions<MZKERN_ISA::kIsa>(MatrixView<const double>, Index, Index,
                                            const SurveyPlan&, const Survey&);

}  // namespace mzkern::ambient
