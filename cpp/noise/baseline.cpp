#include "noise/baseline.hpp"

#include <algorithm>

#include "runtime/per_worker.hpp"

namespace mzkern::noise {

// Van Herk's method: a window spans two blocks, so it is the end of one and the start of the next.
template <class Pick>
void BaselineFinder::running_extreme(std::span<float> values, Index reach, Pick pick) {
  const Index count = std::ssize(values), window = 2 * reach + 1, padded = count + 2 * reach;
  forward_.assign(reach, values.front());
  forward_.insert(forward_.end(), values.begin(), values.end());
  forward_.resize(padded, values.back());
  backward_ = forward_;
  for (Index first = 0; first < padded; first += window) {
    const Index last = std::min(first + window, padded) - 1;
    float from_start = forward_[first], from_end = backward_[last];
    for (Index step = 1; step <= last - first; ++step) {
      forward_[first + step] = from_start = pick(from_start, forward_[first + step]);
      backward_[last - step] = from_end = pick(from_end, backward_[last - step]);
    }
  }
  for (Index i = 0; i < count; ++i) values[i] = pick(backward_[i], forward_[i + 2 * reach]);
}

void BaselineFinder::find(std::span<const float> trace, Index reach, Index smoothing,
                          std::span<float> out) {
  const Index count = std::ssize(trace);
  if (count == 0) return;
  sums_.resize(count + 1);
  double sum = sums_[0] = 0;
  for (Index i = 0; i < count; ++i) sums_[i + 1] = sum += trace[i];
  for (Index i = 0; i < count; ++i) {
    const Index begin = std::max<Index>(i - smoothing, 0), end = std::min(i + smoothing + 1, count);
    out[i] = static_cast<float>(sums_[end] - sums_[begin]) / static_cast<float>(end - begin);
  }
  reach = std::min(reach, count);
  running_extreme(out, reach, [](float a, float b) { return std::min(a, b); });
  running_extreme(out, reach, [](float a, float b) { return std::max(a, b); });
}

template <class T>
void find_baselines(MatrixView<const T> traces, Index reach, Index smoothing, MatrixView<float> out,
                    Executor& executor) {
  constexpr Index kIonsPerTask = 16;  // a cache line of each scan
  const Index tasks = ceil_div(traces.columns, kIonsPerTask), scans = traces.rows;
  PerWorker<BaselineFinder> finders(executor.workers_for(tasks));
  executor.parallel_for(tasks, [&](Index task, int worker) {
    const Index first = task * kIonsPerTask, ions = std::min(kIonsPerTask, traces.columns - first);
    std::vector<float> block(ions * scans);
    for (Index scan = 0; scan < scans; ++scan) {
      for (Index ion = 0; ion < ions; ++ion) {
        block[ion * scans + scan] = static_cast<float>(traces(scan, first + ion));
      }
    }
    for (Index ion = 0; ion < ions; ++ion) {
      const std::span trace(block.data() + ion * scans, scans);
      finders.get(worker).find(trace, reach, smoothing, trace);
    }
    for (Index scan = 0; scan < scans; ++scan) {
      for (Index ion = 0; ion < ions; ++ion) out(scan, first + ion) = block[ion * scans + scan];
    }
  });
}

template void find_baselines(MatrixView<const float>, Index, Index, MatrixView<float>, Executor&);
template void find_baselines(MatrixView<const double>, Index, Index, MatrixView<float>, Executor&);

}  // namespace mzkern::noise
