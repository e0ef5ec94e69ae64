#include "unmixing/poisson.hpp"

#include <vector>

#include "unmixing/dense_loops.hpp"
#include "unmixing/panels.hpp"
#include "unmixing/schedule.hpp"
#include "unmixing/sparse_loops.hpp"

namespace mzkern::unmixing {
namespace {

// A factor, and where its products with the ratios are summed.
struct Side {
  ConstTile factor;
  Tile ratios;

  Side with_columns(Range range) const {
    return {factor.with_columns(range), ratios.with_columns(range)};
  }
};

// One a thread. The depth side is laid out as a DepthFactor. Each call returns its part of the sum.
class RatioPanels {
 public:
  RatioPanels(const Data& data, Executor& executor)
      : data_(data),
        reader_(data, executor),
        divide_(on_active_isa([](auto isa) { return &divide_by_model<isa()>; })) {}

  double add_dense(Range panel, Side items, Side depth) {
    const DenseLoops& dense = dense_loops();
    const bool along_items = data_.lines_run_along_items();
    double sum = 0;
    reader_.for_each_tile(panel, [&](ConstTile tile, Range lines, Range along) {
      const Side of_lines = (along_items ? depth : items).with_columns(lines);
      const Side of_columns = (along_items ? items : depth).with_columns(along);
      const Index stride = round_up(tile.columns, 8) | 8;
      const Tile ratio{room_for(tile.rows * stride), tile.rows, tile.columns, stride};
      fill(ratio, 0.0);
      dense.add_combinations(of_lines.factor.view().transposed(), of_columns.factor, ratio);
      for (Index line = 0; line < tile.rows; ++line) {
        sum += divide_(tile.row(line), ratio.row(line), tile.columns);
      }
      dense.add_dots(of_columns.factor, ratio, of_lines.ratios);
      dense.add_combinations(of_lines.factor.view(), ratio, of_columns.ratios);
    });
    return sum;
  }

  double add_sparse(Range panel, Side items, Side depth) {
    const SparseLoops& sparse = sparse_loops();
    std::vector<double> weights(depth.factor.columns), gathered(depth.factor.columns);
    double sum = 0;
    for (Index i = 0; i < panel.count; ++i) {
      const SparseItem item = reader_.sparse_item(panel.first + i);
      for (Index c = 0; c < items.factor.rows; ++c) weights[c] = items.factor(c, i);
      double* ratio = room_for(item.count);
      sparse.sample(item, depth.factor, weights.data(), ratio);
      sum += divide_(item.values, ratio, item.count);

      const SparseItem ratios{item.positions, ratio, item.count};
      std::fill(gathered.begin(), gathered.end(), 0.0);
      sparse.gather(ratios, depth.factor, gathered.data());
      sparse.scatter(ratios, weights.data(), depth.ratios);
      for (Index c = 0; c < items.factor.rows; ++c) items.ratios(c, i) += gathered[c];
    }
    return sum;
  }

 private:
  double* room_for(Index count) {
    if (model_.size() < count) model_ = Buffer<double>(std::max(count, 2 * model_.size()));
    return model_.data();
  }

  const Data& data_;
  DataReader reader_;
  double (*divide_)(const double*, double*, Index);
  Buffer<double> model_;
};

}  // namespace

double poisson_ratios(const Data& data, ConstTile item_factor, ConstTile depth_factor,
                      Tile item_ratios, Tile depth_ratios, Executor& executor) {
  const Schedule schedule(data, item_factor.rows, Schedule::Reads::once, executor);
  const DepthFactor packed(data, depth_factor), total(data, depth_factor.rows);
  PerWorker<RatioPanels> workers(schedule.workers());
  double sum = 0;

  schedule.run({total.tile(), Tile{&sum, 1, 1, 1}}, [&](Range panel, int worker, const auto& sums) {
    RatioPanels& panels = workers.get(worker, data, executor);
    const Side items = Side{item_factor, item_ratios}.with_columns(panel);
    const Side depth{packed.tile(), sums[0]};
    fill(items.ratios, 0.0);
    sums[1](0, 0) += data.is_sparse() ? panels.add_sparse(panel, items, depth)
                                      : panels.add_dense(panel, items, depth);
  });
  total.copy_to(depth_ratios);
  return sum;
}

}  // namespace mzkern::unmixing
