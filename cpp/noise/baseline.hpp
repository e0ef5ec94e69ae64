// The baseline of a trace: what is left when every peak narrower than a given width is shaved off.
#pragma once

#include <span>
#include <vector>

#include "runtime/executor.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::noise {

// Holds the working memory, so one serves a thread.
class BaselineFinder {
 public:
  // A morphological opening over 2 * reach + 1 scans of the trace's running mean over
  // 2 * smoothing + 1. Windows are cut short at the ends. `out` may be `trace`.
  void find(std::span<const float> trace, Index reach, Index smoothing, std::span<float> out);

 private:
  template <class Pick>
  void running_extreme(std::span<float> values, Index reach, Pick pick);

  std::vector<float> forward_, backward_;
  std::vector<double> sums_;
};

// Both matrices are scans x ions.
template <class T>
void find_baselines(MatrixView<const T> traces, Index reach, Index smoothing, MatrixView<float> out,
                    Executor& executor);

}  // namespace mzkern::noise
