#include "unmixing/schedule.hpp"

#include <chrono>
#include <condition_variable>
#include <mutex>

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
  for (Index row = 0; row < part.rows; ++row) {
    for (Index column = 0; column < part.columns; ++column) total(row, column) += part(row, column);
  }
}

// Lets tasks through one at a time, in the order of their numbers.
class Turnstile {
 public:
  template <class Action>
  void pass(Index task, Executor& executor, Action&& action) {
    std::unique_lock lock(mutex_);
    while (!advanced_.wait_for(lock, kPatience, [&] { return next_ == task; })) {
      lock.unlock();
      executor.checkpoint();  // the task before may have failed
      lock.lock();
    }
    action();
    ++next_;
    advanced_.notify_all();
  }

 private:
  static constexpr std::chrono::milliseconds kPatience{20};

  std::mutex mutex_;
  std::condition_variable advanced_;
  Index next_ = 0;
};

// A worker's own sums, laid out as the totals are.
struct PartialSums {
  explicit PartialSums(const Schedule::Sums& totals) : tiles(totals) {
    for (Tile& tile : tiles) tile.data = memory.emplace_back(tile.rows * tile.stride).data();
  }

  Schedule::Sums tiles;
  std::vector<Buffer<double>> memory;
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
  const Index tasks = ceil_div(items_, task_items_);
  PerWorker<PartialSums> partial_sums(*this);
  Turnstile turnstile;

  executor_.parallel_for(tasks, [&](Index task, int worker) {
    // The first task adds to the totals themselves: no other does until it has passed.
    const Sums& sums = task == 0 ? totals : partial_sums.get(worker, totals).tiles;
    if (task > 0) {
      for (const Tile& tile : sums) fill(tile, 0.0);
    }
    const Range items = Range{0, items_}.piece(task * task_items_, task_items_);
    for (Index first = items.first; first < items.end(); first += panel_items_) {
      executor_.checkpoint();
      step(items.piece(first, panel_items_), worker, sums);
    }
    if (totals.empty()) return;
    turnstile.pass(task, executor_, [&] {
      for (std::size_t i = 0; task > 0 && i < sums.size(); ++i) add(sums[i], totals[i]);
    });
  });
}

}  // namespace mzkern::unmixing
