// Cuts each kind of call into tasks for Correlators.
#include "correlation/correlate.hpp"

#include <algorithm>
#include <cstdint>
#include <functional>
#include <numeric>
#include <vector>

#include "correlation/correlator.hpp"
#include "correlation/near_lags.hpp"
#include "correlation/pair_list.hpp"
#include "runtime/per_worker.hpp"

namespace mzkern::MZKERN_ISA::correlation {
namespace {

// About half a millisecond of work: enough to be worth a thread, and short enough to share out.
constexpr Index kBinsPerTask = 1 << 14;

// Pairs are measured a panel of references at a time, and each block of ions is transformed anew
// for each panel. That keeps the memory constant, and costs a few percent at this size.
constexpr Index kPanelReferences = 64;
constexpr Index kPanelBytes = 8 << 20;  // long traces get smaller panels

// Among so many blocks, neither one more that is partly filled nor longer tasks are felt.
constexpr Index kManyBlocks = 32;

// Runs run(task, correlator) for each task, with one Correlator a thread.
template <class T>
void for_each_task(Index tasks, const Setup<T>& setup, MatrixView<const T> data, Executor& executor,
                   const std::function<void(Index, Correlator<T>&)>& run) {
  PerWorker<Correlator<T>> correlators(executor.workers_for(tasks));
  executor.parallel_for(
      tasks, [&](Index task, int worker) { run(task, correlators.get(worker, setup, data)); });
}

// How many ions lie before the first whose scans each start a vector in memory. Blocks that begin
// there read one cache line a scan and not two, and that reading is a quarter of a large call.
template <class T>
Index ions_before_alignment(MatrixView<const T> data) {
  const bool rows_align = data.column_stride == 1 && data.row_stride % kLanes<T> == 0;
  if (!rows_align || data.columns < kManyBlocks * kLanes<T>) return 0;
  return -reinterpret_cast<std::uintptr_t>(data.data) % kVectorBytes / sizeof(T);
}

// Correlates every block with the reference, and calls report(first ion, ions, correlator).
template <class T, class Report>
void against_reference(MatrixView<const T> data, const ReferenceBin<T>* reference,
                       const Settings& settings, Executor& executor, Report&& report) {
  const Setup<T> setup(settings, executor);
  const bool in_twos =
      Correlator<T>::reads_in_twos(data) && data.columns >= kManyBlocks * kLanes<T>;
  const Index blocks_per_task = round_up(ceil_div(kBinsPerTask, settings.plan.bins()), 1 + in_twos);
  const Index ions_per_task = blocks_per_task * kLanes<T>;
  const Index leading = ions_before_alignment(data);
  const Index origin = leading > 0 ? leading - ions_per_task : 0;  // of the first task
  const Index tasks = ceil_div(data.columns - origin, ions_per_task);
  for_each_task<T>(tasks, setup, data, executor, [&](Index task, Correlator<T>& correlator) {
    const Index start = origin + task * ions_per_task;
    const Index end = std::min(start + ions_per_task, data.columns);
    correlator.correlate(std::max<Index>(start, 0), end, reference,
                         [&](Index first, int count) { report(first, count, correlator); });
  });
}

// The spectra of several references.
template <class T>
class Panel {
 public:
  static Index capacity(const Plan& plan) {
    const Index fitting = kPanelBytes / (plan.bins() * Index{sizeof(ReferenceBin<T>)});
    return round_up(std::clamp<Index>(fitting, 1, kPanelReferences), kLanes<T>);
  }

  Panel(std::span<const Index> ions, const Plan& plan, Correlator<T>& correlator)
      : bins_(plan.bins()), references_(std::ssize(ions) * bins_) {
    for (Index first = 0; first < std::ssize(ions); first += kLanes<T>) {
      const auto block = Block<T>::of(ions.subspan(first));
      correlator.keep(block);
      for (int lane = 0; lane < block.count; ++lane) {
        correlator.make_reference(lane, &references_[(first + lane) * bins_]);
      }
    }
  }

  const ReferenceBin<T>* operator[](Index slot) const { return &references_[slot * bins_]; }

 private:
  Index bins_;
  Buffer<ReferenceBin<T>> references_;
};

// Measures the references from `top` to `bottom` against themselves and all later ions.
template <class T>
void measure_rows(Index top, Index bottom, Index ions, const Plan& plan, Correlator<T>& correlator,
                  Measures<T> measures, Executor& executor) {
  std::vector<Index> rows(bottom - top);
  std::iota(rows.begin(), rows.end(), top);
  const Panel<T> panel(rows, plan, correlator);
  for (Index first = top; first < ions; first += kLanes<T>) {
    executor.checkpoint();
    const auto block = Block<T>::starting_at(first, ions);
    correlator.keep(block);
    for (Index row = top; row < std::min(bottom, first + block.count); ++row) {
      correlator.correlate_kept(panel[row - top]);
      const BlockMeasures<T> measured = correlator.measures(), mirrored = measured.mirrored();
      for (int lane = std::max<Index>(row - first, 0); lane < block.count; ++lane) {
        mirrored.write(lane, measures, (first + lane) * ions + row);
        measured.write(lane, measures, row * ions + first + lane);
      }
    }
  }
}

// Measures the listed pairs of one panel; those of slot s lie from starts[s] to starts[s + 1].
template <class T>
void measure_listed(std::span<const Index> references, std::span<const Index> ions,
                    std::span<const Index> starts, const Plan& plan, Correlator<T>& correlator,
                    Measures<T> measures, Executor& executor) {
  std::vector<Index> rows(starts.size() - 1);
  for (Index slot = 0; slot < std::ssize(rows); ++slot) rows[slot] = references[starts[slot]];
  const Panel<T> panel(rows, plan, correlator);
  for (const Seating& seating : seat(ions, starts, kLanes<T>)) {
    executor.checkpoint();
    correlator.keep(Block<T>::of(seating.ions));
    BlockMeasures<T> measured{};
    int measured_slot = -1;
    for (const Seating::Entry& entry : seating.entries) {
      if (entry.slot != measured_slot) {
        correlator.correlate_kept(panel[entry.slot]);
        measured = correlator.measures();
        measured_slot = entry.slot;
      }
      measured.write(entry.lane, measures, entry.place);
    }
  }
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA::correlation

namespace mzkern::correlation {

using namespace MZKERN_ISA::correlation;

template <Isa isa, class T>
auto Kernels<isa, T>::reference_from(std::span<const double> trace, const Settings& settings,
                                     Executor& executor) -> Reference {
  const Setup<double> setup(settings, executor);
  Correlator<double> correlator(setup, {trace.data(), std::ssize(trace), 1, 1, 0});
  correlator.keep(Block<double>::starting_at(0, 1));
  Reference reference(settings.plan.bins());
  correlator.make_reference(0, reference.data());
  return reference;
}

template <Isa isa, class T>
void Kernels<isa, T>::correlate(Data data, const Reference& reference, const Settings& settings,
                                Measures<T> measures, Executor& executor) {
  const auto report = [&](Index first, int count, Correlator<T>& correlator) {
    const BlockMeasures<T> measured = correlator.measures();
    for (int lane = 0; lane < count; ++lane) {
      measured.write(lane, measures, first + lane);
    }
  };
  against_reference(data, reference.data(), settings, executor, report);
}

template <Isa isa, class T>
void Kernels<isa, T>::correlograms(Data data, const Reference& reference, const Settings& settings,
                                   MatrixView<T> values, Executor& executor) {
  const auto report = [&](Index first, int count, Correlator<T>& correlator) {
    const bool adjacent = values.column_stride == 1 && count == MZKERN_ISA::kLanes<T>;
    correlator.for_each_lag([&](Index lag, MZKERN_ISA::Vec<T> row) {
      T* const target = &values(lag + data.rows - 1, first);
      if (adjacent) return MZKERN_ISA::store(target, row);
      for (int lane = 0; lane < count; ++lane) {
        target[lane * values.column_stride] = row[lane];
      }
    });
  };
  against_reference(data, reference.data(), settings, executor, report);
}

template <Isa isa, class T>
void Kernels<isa, T>::all_pairs(Data data, const Settings& settings, Measures<T> measures,
                                Executor& executor) {
  const Plan& plan = settings.plan;
  const Setup<T> setup(settings, executor);
  const Index rows = Panel<T>::capacity(plan), panels = ceil_div(data.columns, rows);
  for_each_task<T>(panels, setup, data, executor, [&](Index panel, Correlator<T>& correlator) {
    const Index top = panel * rows, bottom = std::min(top + rows, data.columns);
    measure_rows(top, bottom, data.columns, plan, correlator, measures, executor);
  });
}

template <Isa isa, class T>
void Kernels<isa, T>::near_pairs(Data data, const Settings& settings, const NearPlan& plan,
                                 Measures<T> measures, Executor& executor) {
  const Setup<T> setup(settings, executor);
  const NearLags<T> near(data, settings, plan);
  for_each_task<T>(
      near.blocks(), setup, data, executor,
      [&](Index block, Correlator<T>& correlator) { near.transform(block, correlator); });
  constexpr Index kRows = NearLags<T>::kPanelRows;
  executor.parallel_for(ceil_div(data.columns, kRows),
                        [&](Index panel, int) { near.measure(panel * kRows, measures, executor); });
}

template <Isa isa, class T>
void Kernels<isa, T>::listed_pairs(Data data, std::span<const Index> references,
                                   std::span<const Index> ions, const Settings& settings,
                                   Measures<T> measures, Executor& executor) {
  const Plan& plan = settings.plan;
  const Setup<T> setup(settings, executor);
  const std::vector<Index> starts = run_starts(references);
  const Index runs = std::ssize(starts) - 1;
  const Index slots = Panel<T>::capacity(plan), panels = ceil_div(runs, slots);
  for_each_task<T>(panels, setup, data, executor, [&](Index panel, Correlator<T>& correlator) {
    const Index first = panel * slots;
    const auto own = std::span(starts).subspan(first, std::min(slots, runs - first) + 1);
    measure_listed(references, ions, own, plan, correlator, measures, executor);
  });
}

template struct Kernels<MZKERN_ISA::kIsa, float>;
template struct Kernels<MZKERN_ISA::kIsa, double>;

}  // namespace mzkern::correlation
