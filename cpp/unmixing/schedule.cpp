#include "unmixing/schedule.hpp"

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <utility>

#include "unmixing/vector_loops.hpp"

namespace mzkern::unmixing {
namespace {

// 512 kB of doubles: a panel that is read twice is still in the second-level cache.
constexpr Index kPanelValues = 65536;
// Panels are whole blocks of vectors on every instruction set.
constexpr Index kPanelMultiple = 96;
constexpr Index kMostPanelItems = 480;
// Where lines run along the items, shorter pieces of them would waste memory bandwidth.
constexpr Index kLeastLineItems = 192;
constexpr Index kLeastLines = 32;
// A task is worth a thread from about this many multiplications.
constexpr Index kLeastTaskWork = 2'000'000;
// Clearing and adding a task's own sums costs about as much as this many values at each position.
constexpr Index kDenseValuesPerSum = 480;
constexpr Index kSparseValuesPerSum = 32;

Index panel_items_for(const Data& data, Schedule::Reads reads) {
  if (data.is_sparse() || reads == Schedule::Reads::once) return kMostPanelItems;
  const Index fitting = kPanelValues / std::max<Index>(data.depth, 1);
  const Index least = data.lines_run_along_items() ? kLeastLineItems : kLeastLines;
  return std::clamp(fitting / kPanelMultiple * kPanelMultiple, least, kMostPanelItems);
}

Index task_items_for(const Data& data, Index components) {
  const Index values = data.is_sparse() ? data.stored / std::max<Index>(data.items, 1) : data.depth;
  const Index work = (values + 8 * components + 1) * (components + 4);
  const Index amortising =
      data.is_sparse() ? kSparseValuesPerSum * data.depth / (values + 1) : kDenseValuesPerSum;
  return std::max({kLeastTaskWork / work, amortising, Index{1}});
}

void add(ConstTile part, Tile total) {
  const auto add_scaled = vector_loops().add_scaled;
  if (part.stride == part.columns) {
    return add_scaled(1.0, part.data, total.data, part.rows * part.columns);
  }
  for (Index row = 0; row < part.rows; ++row) {
    add_scaled(1.0, part.row(row), total.row(row), part.columns);
  }
}

// A task's own sums, laid out as the totals are.
struct PartialSums {
  explicit PartialSums(const Schedule::Sums& totals) : tiles(totals) {
    for (Tile& tile : tiles) tile.data = memory.emplace_back(tile.rows * tile.stride).data();
  }

  Schedule::Sums tiles;
  std::vector<Buffer<double>> memory;
};

// Adds the tasks' sums to the totals in the order of the tasks. Sums that arrive early wait in a
// ring, so a worker is held up only if it gets a whole ring ahead of the slowest.
class OrderedTotals {
 public:
  OrderedTotals(const Schedule::Sums& totals, int workers)
      : totals_(totals), ring_(workers == 1 ? 1 : kSlotsPerWorker * workers) {}

  // Returns zeros for the task to add to. The first task gets the totals themselves.
  const Schedule::Sums& open(Index task, Executor& executor) {
    if (task == 0 || totals_.empty()) return totals_;
    std::unique_lock lock(mutex_);
    while (
        !advanced_.wait_for(lock, kPatience, [&] { return task < added_ + std::ssize(ring_); })) {
      lock.unlock();
      executor.checkpoint();  // the task that is awaited may have failed
      lock.lock();
    }
    lock.unlock();
    std::optional<PartialSums>& sums = slot(task).sums;
    if (!sums) sums.emplace(totals_);
    for (const Tile& tile : sums->tiles) fill(tile, 0.0);
    return sums->tiles;
  }

  void close(Index task) {
    if (totals_.empty()) return;
    const std::lock_guard lock(mutex_);
    slot(task).is_ready = true;
    for (; std::exchange(slot(added_).is_ready, false); ++added_) {
      for (std::size_t i = 0; added_ > 0 && i < totals_.size(); ++i) {
        add(slot(added_).sums->tiles[i], totals_[i]);
      }
    }
    advanced_.notify_all();
  }

 private:
  static constexpr int kSlotsPerWorker = 3;
  static constexpr std::chrono::milliseconds kPatience{20};

  struct Slot {
    std::optional<PartialSums> sums;
    bool is_ready = false;
  };
  Slot& slot(Index task) { return ring_[task % ring_.size()]; }

  const Schedule::Sums& totals_;
  std::vector<Slot> ring_;
  std::mutex mutex_;
  std::condition_variable advanced_;
  Index added_ = 0;
};

}  // namespace

Schedule::Schedule(const Data& data, Index components, Reads reads, Executor& executor)
    : Schedule(data.items, panel_items_for(data, reads), task_items_for(data, components),
               executor) {}

Schedule::Schedule(Index items, Index panel_items, Index task_items, Executor& executor)
    : executor_(executor),
      items_(items),
      panel_items_(panel_items),
      task_items_(round_up(task_items, panel_items)) {}

void Schedule::run(const Sums& totals, const Step& step) const {
  OrderedTotals ordered(totals, workers());
  executor_.parallel_for(ceil_div(items_, task_items_), [&](Index task, int worker) {
    const Sums& sums = ordered.open(task, executor_);
    const Range items = Range{0, items_}.piece(task * task_items_, task_items_);
    for (Index first = items.first; first < items.end(); first += panel_items_) {
      executor_.checkpoint();
      step(items.piece(first, panel_items_), worker, sums);
    }
    ordered.close(task);
  });
}

}  // namespace mzkern::unmixing
