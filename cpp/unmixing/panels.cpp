#include "unmixing/panels.hpp"

#include <vector>

#include "unmixing/dense_loops.hpp"
#include "unmixing/sparse_loops.hpp"

namespace mzkern::unmixing {
namespace {

// With 512-bit vectors, a few components of short float64 items wait on memory. Tiles that fit the
// first-level cache then save a sixth of the time; with more to compute, their set-up costs more.
Index most_lines_to_project(const Data& data, Index components) {
  constexpr Index kFewComponents = 8, kShortDepth = 256, kCachedValues = 2048, kLinesAtOnce = 4;
  const bool waits = components <= kFewComponents && data.depth <= kShortDepth &&
                     data.values.type == NumberType::f64 && !data.lines_run_along_items() &&
                     active_isa() == Isa::avx512;
  if (!waits) return DataReader::kTileSize;
  return kCachedValues / std::max<Index>(data.depth, 1) / kLinesAtOnce * kLinesAtOnce;
}

}  // namespace

DepthFactor::DepthFactor(const Data& data, Index components) : is_table_(data.is_sparse()) {
  const Index width = round_up(components, kTablePadding);
  tile_ = is_table_ ? Tile{nullptr, data.depth, width, width}
                    : Tile{nullptr, components, data.depth, round_up(data.depth, 8) | 8};
  memory_ = Buffer<double>(tile_.rows * tile_.stride);
  tile_.data = memory_.data();
  std::fill(memory_.begin(), memory_.end(), 0.0);
}

DepthFactor::DepthFactor(const Data& data, ConstTile factor) : DepthFactor(data, factor.rows) {
  if (!is_table_) {
    copy(factor, tile_);
    return;
  }
  for (Index position = 0; position < factor.columns; ++position) {
    for (Index c = 0; c < factor.rows; ++c) tile_(position, c) = factor(c, position);
  }
}

void DepthFactor::copy_to(Tile factor) const {
  if (!is_table_) return copy(tile_, factor);
  for (Index position = 0; position < factor.columns; ++position) {
    for (Index c = 0; c < factor.rows; ++c) factor(c, position) = tile_(position, c);
  }
}

void PanelProducts::project(Range items, const DepthFactor& basis, Tile out, Tile moments) {
  const DenseLoops& dense = dense_loops();
  const Tile factor = basis.tile();
  fill(moments, 0.0);

  if (data_.is_sparse()) {
    std::vector<double> sum(factor.columns);
    for (Index i = 0; i < items.count; ++i) {
      const SparseItem item = reader_.sparse_item(items.first + i);
      std::fill(sum.begin(), sum.end(), 0.0);
      sparse_loops().gather(item, factor, sum.data());
      for (Index c = 0; c < out.rows; ++c) out(c, i) = sum[c];
      if (!moments) continue;
      dense.add_row_moments({item.values, 1, item.count, 0}, moments.with_columns({i, 1}));
    }
    return;
  }

  fill(out, 0.0);
  const auto multiply = [&](auto tile, Index ahead, Range lines, Range along) {
    const auto& loops = stream_loops(tile);
    if (data_.lines_run_along_items()) {
      loops.add_combinations(factor.with_columns(lines).view(), tile, ahead,
                             out.with_columns(along));
      if (moments) loops.add_moments(tile, 0, {}, moments.with_columns(along));
    } else {
      loops.add_dots(factor.with_columns(along), tile, ahead, out.with_columns(lines));
      if (moments) loops.add_moments(tile, 0, moments.with_columns(lines), {});
    }
  };
  reader_.stream_tiles(items, multiply, most_lines_to_project(data_, out.rows));
}

void PanelProducts::accumulate(Range items, ConstTile weights, Tile sums) {
  if (data_.is_sparse()) {
    std::vector<double> padded(sums.columns);
    for (Index i = 0; i < items.count; ++i) {
      for (Index c = 0; c < weights.rows; ++c) padded[c] = weights(c, i);
      sparse_loops().scatter(reader_.sparse_item(items.first + i), padded.data(), sums);
    }
    return;
  }

  reader_.stream_tiles(items, [&](auto tile, Index ahead, Range lines, Range along) {
    const auto& loops = stream_loops(tile);
    if (data_.lines_run_along_items()) {
      loops.add_dots(weights.with_columns(along), tile, ahead, sums.with_columns(lines));
    } else {
      loops.add_combinations(weights.with_columns(lines).view(), tile, ahead,
                             sums.with_columns(along));
    }
  });
}

}  // namespace mzkern::unmixing
