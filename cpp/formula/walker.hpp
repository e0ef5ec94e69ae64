// Finds the compositions in one window of mass: each of them, once, in a fixed order.
//
// Nested loops go through the looped elements. For each of their combinations, the mass that
// remains becomes a probe of the table. Probes are scanned in batches, which keeps the vector
// loops long and lets the table's cache misses overlap.
#pragma once

#include <array>
#include <functional>
#include <span>
#include <vector>

#include "formula/cache.hpp"
#include "formula/loops.hpp"
#include "formula/sample.hpp"
#include "runtime/executor.hpp"

namespace mzkern::formula {

using Filter = std::vector<std::vector<Check>>;  // the exclusions of a Space, bound to a layout

// Holds working memory, so each thread needs its own.
class Walker {
 public:
  Walker(const Layout& layout, const Filter& filter, Executor& executor);

  // Calls take(n) for each n compositions found.
  void count(const PlannedTable& planned, Window window, const std::function<void(Index)>& take);

  // Calls take(codes) for each block of compositions found.
  void list(const PlannedTable& planned, Window window, const std::function<void(Codes)>& take);

  // From now on, makes only the look-ups that the sample draws. What one gives is taken before the
  // next is drawn.
  void thin_by(Sample& sample) { sample_ = &sample; }

  // For `take` to call when it no longer needs what lies outside. Some of that may still come.
  void narrow_to(Window window);

 private:
  // With these, the probes and a block of their matches stay in the first-level cache.
  static constexpr int kBatchProbes = 64;
  static constexpr int kBlockEntries = 1024;
  static constexpr Index kBlockStride = kBlockEntries + kWidestVector;

  struct Loop {
    Element element;
    Field field;
    Mass reach_inside;  // the most that the inner loops, the table and the pivot can add
  };

  void walk(const PlannedTable& planned, Window window);
  void prepare(const Plan& plan);
  void run_loop(std::size_t depth, Mass mass);
  void sample_loop(const Loop& loop, std::int64_t fewest, Mass mass);
  void look_up(Mass mass);
  void scan_batch();
  void list_batch(std::span<Probe> probes);
  void list_block(std::span<const Probe> probes, const Word* bases);
  void note_work(Index steps);

  const Layout& layout_;
  const Filter& filter_;
  Executor& executor_;
  Index steps_to_checkpoint_;

  Sample* sample_ = nullptr;
  const Plan* plan_ = nullptr;
  const Table* table_ = nullptr;
  std::vector<Loop> loops_;
  Modulus pivot_{1};
  Field pivot_field_{};

  Window window_{};
  const std::function<void(Index)>* take_count_ = nullptr;
  const std::function<void(Codes)>* take_codes_ = nullptr;
  Buffer<Word> looped_code_;  // the counts that the loops stand at

  std::array<Probe, kBatchProbes> probes_;
  Buffer<Word> bases_;  // for each word and probe, what to add to a matching entry's code
  int batch_probes_ = 0;
  Buffer<Word> block_;
};

}  // namespace mzkern::formula
