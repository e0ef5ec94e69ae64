// Everything that the background rule asks of each ion's trace, in one pass over the run.
#pragma once

#include <span>

#include "runtime/isa.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::ambient {

// The rows of Survey::measures.
enum Measure {
  kMean,
  kSeen,       // scans in which the ion is not 0
  kFirstSeen,  // the first of them, or the number of scans
  kTop,        // of the smoothed trace
  kPairTop,    // the most that two neighbouring scans both reach
  kThirdTop,   // the third highest scan
  kScatter,    // the variance, judged by the steps from scan to scan
  kMeasures
};

struct SurveyPlan {
  std::span<const double> taps;    // of the smoothing
  Index step;                      // every so many smoothed scans are kept
  std::span<const Index> windows;  // lengths in scans, none beyond the run's
};

// Each has a column an ion. A window moves by a quarter of its length, or by one scan.
struct Survey {
  MatrixView<double> measures;
  MatrixView<double> highest_mean;  // a row a window
  MatrixView<double> its_scatter;   // in the window that has that mean
  MatrixView<double> most_seen;
  MatrixView<float> smoothed;
};

// Fills the columns from `first` to `end`. `values` is scans x ions, and has three scans or more.
template <Isa, class T>
void survey_ions(MatrixView<const T> values, Index first, Index end, const SurveyPlan& plan,
                 const Survey& survey);

}  // namespace mzkern::ambient
