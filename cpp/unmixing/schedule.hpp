// Cuts a pass over the data into tasks and panels, and adds the tasks' sums in a fixed order.
#pragma once

#include <functional>
#include <vector>

#include "runtime/executor.hpp"
#include "runtime/per_worker.hpp"
#include "unmixing/data.hpp"

namespace mzkern::unmixing {

// The cuts depend on the data alone, so results do not depend on the thread count.
class Schedule {
 public:
  using Sums = std::vector<Tile>;
  using Step = std::function<void(Range panel, int worker, const Sums& sums)>;

  enum class Reads { once, twice };

  Schedule(const Data& data, Index components, Reads reads, Executor& executor);
  Schedule(Index items, Index panel_items, Index task_items, Executor& executor);

  Index panel_items() const { return std::min(panel_items_, items_); }
  int workers() const { return executor_.workers_for(ceil_div(items_, task_items_)); }

  // Runs step() on each panel. What the steps add to their `sums` is added to `totals`.
  void run(const Sums& totals, const Step& step) const;

 private:
  Executor& executor_;
  Index items_, panel_items_, task_items_;
};

}  // namespace mzkern::unmixing
