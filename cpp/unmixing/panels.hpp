// The two products of a factor with a panel of items, for dense and sparse data alike.
#pragma once

#include "unmixing/data.hpp"

namespace mzkern::unmixing {

// A components x depth factor in the layout that the data's loops want: as it is for dense data,
// as a table (sparse_loops.hpp) for sparse data.
class DepthFactor {
 public:
  DepthFactor(const Data& data, Index components);  // zeros
  DepthFactor(const Data& data, ConstTile factor);

  Tile tile() const { return tile_; }
  void copy_to(Tile factor) const;

 private:
  bool is_table_;
  Buffer<double> memory_;
  Tile tile_;
};

// One a thread. The item side of each product is components x items.count.
class PanelProducts {
 public:
  PanelProducts(const Data& data, Executor& executor) : data_(data), reader_(data, executor) {}

  // out = basis * transpose(data[items]). If `moments` is given, its two rows get the sum and the
  // sum of squares of each item while the data is in cache.
  void project(Range items, const DepthFactor& basis, Tile out, Tile moments = {});

  // sums += weights * data[items]; `sums` is laid out as a DepthFactor.
  void accumulate(Range items, ConstTile weights, Tile sums);

  DataReader& reader() { return reader_; }

 private:
  const Data& data_;
  DataReader reader_;
};

}  // namespace mzkern::unmixing
