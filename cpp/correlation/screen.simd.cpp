// Pearson's correlation is a dot product, in any orthonormal basis. In the Haar basis, coarse
// terms first, a partial sum soon settles most pairs: by the Cauchy-Schwarz inequality the terms
// to come add no more than the product of the lengths that the two traces have left.
#include "correlation/screen.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <limits>
#include <numbers>
#include <utility>

#include "correlation/traces.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::MZKERN_ISA::correlation {
namespace {

// A tile of pairs keeps its sums in half of the registers.
constexpr int kTileVectors = 2;
constexpr int kTileColumns = kTileVectors * kLanes<float>;
constexpr int kTileRows = kVectorRegisters / 2 / kTileVectors;

// Terms between two tests of the bound. A test costs as much as two terms.
constexpr Index kStageTerms = 32;

// The early stages of this many references stay in the second-level cache while the ions go by.
constexpr Index kTaskReferences = 256;

using namespace mzkern::correlation;

// The unit-length traces in the Haar basis, in float32. A strip of kTileColumns ions is stored
// stage by stage: a row for each term, then a row of the lengths left after the stage.
class Coefficients {
 public:
  static constexpr Index kStageValues = (kStageTerms + 1) * kTileColumns;

  Coefficients(Index scans, Index ions)
      : stages_(ceil_div(scans, kStageTerms)),
        values_(ceil_div(ions, kTileColumns) * stages_ * kStageValues) {}

  Index stages() const { return stages_; }

  // The first term of an ion. Those of the next ions in its strip follow it.
  float* of(Index ion) const {
    return &values_[ion / kTileColumns * stages_ * kStageValues + ion % kTileColumns];
  }

 private:
  Index stages_;
  Buffer<float> values_;
};

// Writes the orthonormal Haar transform of `scans`, which it overwrites, to `terms`.
template <class T>
void haar_transform(Vec<T>* scans, Index count, Vec<T>* terms) {
  constexpr T kWeight = std::numbers::sqrt2 / 2;
  for (; count > 1; count = ceil_div(count, 2)) {
    Vec<T>* const details = terms + ceil_div(count, 2);
    for (Index t = 0; t < count / 2; ++t) {
      details[t] = (scans[2 * t] - scans[2 * t + 1]) * kWeight;
      scans[t] = (scans[2 * t] + scans[2 * t + 1]) * kWeight;
    }
    if (count % 2 != 0) scans[count / 2] = scans[count - 1];
  }
  terms[0] = scans[0];
}

// Fills in the block of ions from `first` on. An unusable trace becomes NaN, which passes no test.
template <class T>
void expand_block(MatrixView<const T> data, Index first, bool center, Vec<T>* scratch,
                  const Coefficients& coefficients) {
  const Index count = data.rows;
  Vec<T>*const scans = scratch, *const terms = scratch + count;
  const auto block = Block<T>::starting_at(first, data.columns);
  Vec<T> inverse_norm = read_standardised(data, block, center, scans);
  for (int lane = block.count; lane < kLanes<T>; ++lane) {
    inverse_norm[lane] = std::numeric_limits<T>::quiet_NaN();
  }
  haar_transform<T>(scans, count, terms);

  Vec<T> squares_left{};
  for (Index stage = coefficients.stages() - 1; stage >= 0; --stage) {
    const auto put = [&](Index row, Vec<T> values) {
      store(coefficients.of(first) + stage * Coefficients::kStageValues + row * kTileColumns,
            __builtin_convertvector(values, Vec<float, kLanes<T>>));
    };
    put(kStageTerms, sqrt(squares_left));
    for (Index row = 0; row < kStageTerms; ++row) {
      const Index t = stage * kStageTerms + row;
      const Vec<T> term = t < count ? terms[t] * inverse_norm : Vec<T>{};
      put(row, term);
      squares_left += term * term;
    }
  }
}

// Appends the pairs above `threshold` in the tile whose first pair is (top, left).
void screen_tile(const Coefficients& coefficients, Index top, Index left, float threshold,
                 std::vector<Pair>& found) {
  const float* references = coefficients.of(top);
  const float* ions = coefficients.of(left);
  Vec<float> sums[kTileRows][kTileVectors] = {};
  const auto for_each_sum = [&](auto&& visit) __attribute__((always_inline)) {
#pragma GCC unroll 8
    for (int row = 0; row < kTileRows; ++row) {
#pragma GCC unroll 2
      for (int part = 0; part < kTileVectors; ++part) visit(row, part, sums[row][part]);
    }
  };
  const auto product = [&](int row, int part) {
    return references[row] * load(ions + part * kLanes<float>);
  };

  for (Index stage = 0; stage < coefficients.stages(); ++stage) {
    for (Index term = 0; term < kStageTerms; ++term) {
      for_each_sum([&](int row, int part, Vec<float>& sum) { sum += product(row, part); });
      references += kTileColumns;
      ions += kTileColumns;
    }
    Vec<float> bound = broadcast(threshold);
    for_each_sum([&](int row, int part, Vec<float> sum) {
      bound = max(sum + product(row, part), bound);  // in this order a NaN loses
    });
    if (!any(bound > threshold)) return;
    references += kTileColumns;
    ions += kTileColumns;
  }

  unsigned above[kTileRows] = {};
  for_each_sum([&](int row, int part, Vec<float> sum) {
    above[row] |= lane_bits(sum > threshold) << part * kLanes<float>;
  });
  for (int row = 0; row < kTileRows; ++row) {
    for (unsigned columns = above[row]; columns != 0; columns &= columns - 1) {
      const Index ion = left + std::countr_zero(columns);
      if (top + row < ion) found.emplace_back(top + row, ion);
    }
  }
}

template <class T>
Coefficients expand(MatrixView<const T> data, bool center, Executor& executor) {
  Coefficients coefficients(data.rows, data.columns);
  const Index strips = ceil_div(data.columns, kTileColumns);
  Buffer<Vec<T>> scratch(2 * data.rows * executor.workers_for(strips));
  executor.parallel_for(strips, [&](Index strip, int worker) {
    for (Index lane = 0; lane < kTileColumns; lane += kLanes<T>) {
      expand_block(data, strip * kTileColumns + lane, center, &scratch[2 * data.rows * worker],
                   coefficients);
    }
  });
  return coefficients;
}

// The pairs of each task's references, sorted. Tasks give up once `total` is past `max_pairs`.
std::vector<std::vector<Pair>> screen(const Coefficients& coefficients, Index ions, float threshold,
                                      Index max_pairs, std::atomic<Index>& total,
                                      Executor& executor) {
  std::vector<std::vector<Pair>> found(ceil_div(ions, kTaskReferences));
  executor.parallel_for(std::ssize(found), [&](Index task, int) {
    const Index first = task * kTaskReferences, end = std::min(first + kTaskReferences, ions);
    std::vector<Pair> own;
    for (Index left = first; left < ions && total <= max_pairs; left += kTileColumns) {
      executor.checkpoint();
      const Index before = std::ssize(own);
      for (Index top = first; top < std::min(end, left + kTileColumns); top += kTileRows) {
        screen_tile(coefficients, top, left, threshold, own);
      }
      if (std::ssize(own) > before) total += std::ssize(own) - before;
    }
    if (total > max_pairs) return;
    sort_pairs(own);
    found[task] = std::move(own);
  });
  return found;
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA::correlation

namespace mzkern::correlation {

template <Isa, class T>
std::optional<PairList> screen_pairs(MatrixView<const T> data, bool center, double threshold,
                                     Index max_pairs, Executor& executor) {
  using namespace MZKERN_ISA::correlation;
  // At worst each term adds a rounding error, and so does each step that led to the terms.
  constexpr Index kEarlierRoundings = 128;
  const double margin = (data.rows + kEarlierRoundings) * std::numeric_limits<float>::epsilon();

  std::atomic<Index> total = 0;
  auto found = screen(expand(data, center, executor), data.columns, threshold - margin, max_pairs,
                      total, executor);
  if (total > max_pairs) return std::nullopt;
  return join(std::move(found));
}

template std::optional<PairList> screen_pairs<MZKERN_ISA::kIsa>(MatrixView<const float>, bool,
                                                                double, Index, Executor&);
template std::optional<PairList> screen_pairs<MZKERN_ISA::kIsa>(MatrixView<const double>, bool,
                                                                double, Index, Executor&);

}  // namespace mzkern::correlation
