// Cuts each kind of call into tasks for Correlators.
#include "correlation/correlate.hpp"

#include <algorithm>
#include <unordered_map>
#include <vector>

#include "correlation/correlator.hpp"

namespace mzkern::MZKERN_ISA::correlation {
namespace {

// About half a millisecond of work: enough to be worth a thread, and short enough to share out.
constexpr Index kBinsPerTask = 1 << 14;

// Pairs are measured a panel of references at a time, and each block of ions is transformed anew
// for each panel. That keeps the memory constant, and costs a few percent at this size.
constexpr Index kPanelReferences = 64;
constexpr Index kPanelBytes = 8 << 20;  // long traces get smaller panels

// Runs run(task, correlator) for each task, with one Correlator a thread.
template <class T, class Run>
void for_each_task(Index tasks, const Setup<T>& setup, MatrixView<const T> data, Executor& executor,
                   Run&& run) {
  std::vector<Correlator<T>> correlators;
  for (int worker = 0; worker < executor.workers_for(tasks); ++worker) {
    correlators.emplace_back(setup, data);
  }
  executor.parallel_for(tasks, [&](Index task, int worker) { run(task, correlators[worker]); });
}

// The reference is prepared in double precision, since float32 may not hold its values.
template <class T>
Buffer<ReferenceBin<T>> reference_from(std::span<const double> trace, const Plan& plan,
                                       const Settings& settings, Executor& executor) {
  const Setup<double> setup(plan, settings, executor);
  Correlator<double> correlator(setup, {trace.data(), std::ssize(trace), 1, 1, 0});
  correlator.keep(Block<double>::starting_at(0, 1));
  Buffer<ReferenceBin<T>> reference(plan.bins());
  correlator.make_reference(0, reference.data());
  return reference;
}

// Correlates every block with the reference, and calls report(block, correlator).
template <class T, class Report>
void against_reference(MatrixView<const T> data, std::span<const double> trace,
                       const Settings& settings, Executor& executor, Report&& report) {
  const Plan plan(settings.length);
  const auto reference = reference_from<T>(trace, plan, settings, executor);
  const Setup<T> setup(plan, settings, executor);
  const Index ions_per_task = ceil_div(kBinsPerTask, plan.bins()) * kLanes<T>;
  const Index tasks = ceil_div(data.columns, ions_per_task);
  for_each_task(tasks, setup, data, executor, [&](Index task, Correlator<T>& correlator) {
    const Index end = std::min((task + 1) * ions_per_task, data.columns);
    for (Index first = task * ions_per_task; first < end; first += kLanes<T>) {
      const auto block = Block<T>::starting_at(first, end);
      correlator.correlate(block, reference.data());
      report(block, correlator);
    }
  });
}

template <class T>
void write(const BlockMeasures<T>& block, int lane, Measures<T> measures, Index place) {
  measures.lag[place] = block.lag[lane];
  measures.peak[place] = block.peak[lane];
  measures.pearson[place] = block.pearson[lane];
  measures.symmetry_index[place] = block.symmetry_index[lane];
}

// The spectra of several references.
template <class T>
class Panel {
 public:
  static Index capacity(const Plan& plan) {
    const Index fitting = kPanelBytes / (plan.bins() * Index{sizeof(ReferenceBin<T>)});
    return round_up(std::clamp<Index>(fitting, 1, kPanelReferences), kLanes<T>);
  }

  // Transforms the traces of ion_at(slot) for each slot below `count`.
  template <class IonAt>
  Panel(const Plan& plan, Correlator<T>& correlator, Index count, IonAt&& ion_at)
      : bins_(plan.bins()), references_(count * bins_) {
    for (Index first = 0; first < count; first += kLanes<T>) {
      auto block = Block<T>::starting_at(first, count);
      for (int lane = 0; lane < block.count; ++lane) block.ions[lane] = ion_at(first + lane);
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
void measure_rows(const Plan& plan, Correlator<T>& correlator, Index top, Index bottom, Index ions,
                  Measures<T> measures, Executor& executor) {
  const Panel<T> panel(plan, correlator, bottom - top, [&](Index slot) { return top + slot; });
  for (Index first = top; first < ions; first += kLanes<T>) {
    executor.checkpoint();
    const auto block = Block<T>::starting_at(first, ions);
    correlator.keep(block);
    for (Index row = top; row < std::min(bottom, first + block.count); ++row) {
      correlator.correlate_kept(panel[row - top]);
      const BlockMeasures<T> measured = correlator.measures();
      BlockMeasures<T> mirrored = measured;
      mirrored.lag = T(0) - measured.lag;
      for (int lane = std::max<Index>(row - first, 0); lane < block.count; ++lane) {
        write(mirrored, lane, measures, (first + lane) * ions + row);
        write(measured, lane, measures, row * ions + first + lane);
      }
    }
  }
}

// A listed pair: its place in the list, its reference's slot in the panel, and its ion's lane.
struct Entry {
  Index place;
  int slot, lane;
};

// Measures the listed pairs of one panel; those of slot s lie from starts[s] to starts[s + 1].
template <class T>
void measure_listed(const Plan& plan, Correlator<T>& correlator, std::span<const Index> starts,
                    std::span<const Index> references, std::span<const Index> ions,
                    Measures<T> measures, Executor& executor) {
  const int slots = std::ssize(starts) - 1;
  const Panel<T> panel(plan, correlator, slots, [&](Index s) { return references[starts[s]]; });

  // Ions take lanes in the order in which they are met, so a reference's partners share blocks.
  std::unordered_map<Index, Index> seats;
  std::vector<Block<T>> blocks;
  std::vector<std::vector<Entry>> entries;
  for (int slot = 0; slot < slots; ++slot) {
    for (Index place = starts[slot]; place < starts[slot + 1]; ++place) {
      const auto [seat, is_new] = seats.try_emplace(ions[place], std::ssize(seats));
      const Index block = seat->second / kLanes<T>;
      if (block == std::ssize(blocks)) {
        blocks.emplace_back();
        entries.emplace_back();
      }
      if (is_new) blocks[block].ions[blocks[block].count++] = ions[place];
      entries[block].push_back({place, slot, static_cast<int>(seat->second % kLanes<T>)});
    }
  }

  for (Index block = 0; block < std::ssize(blocks); ++block) {
    executor.checkpoint();
    correlator.keep(blocks[block]);
    BlockMeasures<T> measured{};
    int measured_slot = -1;
    for (const Entry& entry : entries[block]) {
      if (entry.slot != measured_slot) {
        correlator.correlate_kept(panel[entry.slot]);
        measured = correlator.measures();
        measured_slot = entry.slot;
      }
      write(measured, entry.lane, measures, entry.place);
    }
  }
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA::correlation

namespace mzkern::correlation {

using namespace MZKERN_ISA::correlation;

template <Isa isa, class T>
void Kernels<isa, T>::correlate(Data data, std::span<const double> reference,
                                const Settings& settings, Measures<T> measures,
                                Executor& executor) {
  const auto report = [&](const Block<T>& block, Correlator<T>& correlator) {
    const BlockMeasures<T> measured = correlator.measures();
    for (int lane = 0; lane < block.count; ++lane) {
      write(measured, lane, measures, block.ions[lane]);
    }
  };
  against_reference(data, reference, settings, executor, report);
}

template <Isa isa, class T>
void Kernels<isa, T>::correlograms(Data data, std::span<const double> reference,
                                   const Settings& settings, MatrixView<T> values,
                                   Executor& executor) {
  const auto report = [&](const Block<T>& block, Correlator<T>& correlator) {
    const bool adjacent = values.column_stride == 1 && block.is_full_and_adjacent();
    correlator.for_each_lag([&](Index lag, MZKERN_ISA::Vec<T> row) {
      T* const target = &values(lag + data.rows - 1, block.ions[0]);
      if (adjacent) return MZKERN_ISA::store(target, row);
      for (int lane = 0; lane < block.count; ++lane) {
        target[lane * values.column_stride] = row[lane];
      }
    });
  };
  against_reference(data, reference, settings, executor, report);
}

template <Isa isa, class T>
void Kernels<isa, T>::all_pairs(Data data, const Settings& settings, Measures<T> measures,
                                Executor& executor) {
  const Plan plan(settings.length);
  const Setup<T> setup(plan, settings, executor);
  const Index rows = Panel<T>::capacity(plan), ions = data.columns;
  const auto measure_panel = [&](Index panel, Correlator<T>& correlator) {
    const Index top = panel * rows;
    measure_rows(plan, correlator, top, std::min(top + rows, ions), ions, measures, executor);
  };
  for_each_task(ceil_div(ions, rows), setup, data, executor, measure_panel);
}

template <Isa isa, class T>
void Kernels<isa, T>::listed_pairs(Data data, std::span<const Index> references,
                                   std::span<const Index> ions, const Settings& settings,
                                   Measures<T> measures, Executor& executor) {
  const Plan plan(settings.length);
  const Setup<T> setup(plan, settings, executor);
  std::vector<Index> starts;
  for (Index place = 0; place < std::ssize(references); ++place) {
    if (place == 0 || references[place] != references[place - 1]) starts.push_back(place);
  }
  const Index count = std::ssize(starts), slots = Panel<T>::capacity(plan);
  starts.push_back(std::ssize(references));
  const auto measure_panel = [&](Index panel, Correlator<T>& correlator) {
    const Index first = panel * slots;
    const auto own = std::span(starts).subspan(first, std::min(slots, count - first) + 1);
    measure_listed<T>(plan, correlator, own, references, ions, measures, executor);
  };
  for_each_task(ceil_div(count, slots), setup, data, executor, measure_panel);
}

template struct Kernels<MZKERN_ISA::kIsa, float>;
template struct Kernels<MZKERN_ISA::kIsa, double>;

}  // namespace mzkern::correlation
