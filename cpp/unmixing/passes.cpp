#include "unmixing/passes.hpp"

#include "unmixing/dense_loops.hpp"
#include "unmixing/panels.hpp"
#include "unmixing/schedule.hpp"

namespace mzkern::unmixing {
namespace {

using Reads = Schedule::Reads;
using Sums = Schedule::Sums;

Index survey_sparse(DataReader& reader, Range items, Tile item_moments, Tile depth_moments) {
  Index negative = 0;
  for (Index i = 0; i < items.count; ++i) {
    const SparseItem item = reader.sparse_item(items.first + i);
    for (Index entry = 0; entry < item.count; ++entry) {
      const double value = item.values[entry];
      item_moments(0, i) += value;
      item_moments(1, i) += value * value;
      depth_moments(0, item.positions[entry]) += value;
      depth_moments(1, item.positions[entry]) += value * value;
      negative += value < 0;
    }
  }
  return negative;
}

void solve_panel(GramSolver& solver, ConstTile cross, const Update& update, Range panel) {
  solver.solve(cross, update.previous.with_columns(panel), update.fixed.with_columns(panel),
               update.factor.with_columns(panel));
}

}  // namespace

Index survey(const Data& data, Tile item_moments, Tile depth_moments, Executor& executor) {
  const Schedule schedule(data, 1, Reads::once, executor);
  PerWorker<DataReader> readers(schedule.workers());
  std::atomic<Index> negative{0};
  fill(item_moments, 0.0);
  fill(depth_moments, 0.0);

  schedule.run({depth_moments}, [&](Range panel, int worker, const Sums& sums) {
    DataReader& reader = readers.get(worker, data, executor);
    Tile of_lines = item_moments.with_columns(panel), of_columns = sums[0];
    if (data.is_sparse()) {
      negative += survey_sparse(reader, panel, of_lines, of_columns);
      return;
    }
    if (data.lines_run_along_items()) std::swap(of_lines, of_columns);
    reader.stream_tiles(panel, [&](auto tile, Index ahead, Range lines, Range along) {
      negative += stream_loops(tile).add_moments(tile, ahead, of_lines.with_columns(lines),
                                                 of_columns.with_columns(along));
    });
  });
  return negative;
}

void project(const Data& data, ConstTile basis, Tile out, Executor& executor) {
  const Schedule schedule(data, basis.rows, Reads::once, executor);
  const DepthFactor packed(data, basis);
  PerWorker<PanelProducts> products(schedule.workers());
  schedule.run({}, [&](Range panel, int worker, const Sums&) {
    products.get(worker, data, executor).project(panel, packed, out.with_columns(panel));
  });
}

void accumulate(const Data& data, ConstTile weights, Tile out, Executor& executor) {
  const Schedule schedule(data, weights.rows, Reads::once, executor);
  const DepthFactor total(data, weights.rows);
  PerWorker<PanelProducts> products(schedule.workers());
  schedule.run({total.tile()}, [&](Range panel, int worker, const Sums& sums) {
    products.get(worker, data, executor).accumulate(panel, weights.with_columns(panel), sums[0]);
  });
  total.copy_to(out);
}

void solve(ConstTile cross, const Update& update, Executor& executor) {
  Data shape;  // items without depth: all of the work is in solving
  shape.items = cross.columns;
  const Schedule schedule(shape, cross.rows, Reads::once, executor);
  PerWorker<GramSolver> solvers(schedule.workers());
  schedule.run({}, [&](Range panel, int worker, const Sums&) {
    GramSolver& solver = solvers.get(worker, update.equations, schedule.panel_items(), executor);
    solve_panel(solver, cross.with_columns(panel), update, panel);
  });
}

void refit(const Data& data, ConstTile basis, const Update& update, ConstTile item_weights,
           Tile gram, Tile cross, Executor& executor) {
  const Index components = basis.rows;
  const Schedule schedule(data, components, Reads::twice, executor);
  const DepthFactor packed(data, basis), total(data, components);
  PerWorker<PanelProducts> all_products(schedule.workers());
  PerWorker<GramSolver> solvers(schedule.workers());
  PerWorker<OwnedTile> scratch(schedule.workers());
  fill(gram, 0.0);

  schedule.run({gram, total.tile()}, [&](Range panel, int worker, const Sums& sums) {
    const Index most = schedule.panel_items();
    PanelProducts& products = all_products.get(worker, data, executor);
    const Tile work = scratch.get(worker, components, most).with_columns({0, panel.count});
    products.project(panel, packed, work);
    solve_panel(solvers.get(worker, update.equations, most, executor), work, update, panel);

    const Tile solved = update.factor.with_columns(panel);
    copy(solved, work);
    for (Index c = 0; item_weights && c < components; ++c) {
      for (Index i = 0; i < panel.count; ++i) work(c, i) *= item_weights(0, panel.first + i);
    }
    dense_loops().add_dots(work, solved, sums[0]);
    products.accumulate(panel, work, sums[1]);
  });
  total.copy_to(cross);
}

}  // namespace mzkern::unmixing
