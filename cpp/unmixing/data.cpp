#include "unmixing/data.hpp"

#include <stdexcept>

namespace mzkern::unmixing {
namespace {

void read_checked(Numbers source, Range range, Index limit, Index* out) {
  if (!on_active_isa([&](auto isa) { return read_indices<isa()>(source, range, limit, out); })) {
    throw std::invalid_argument("a sparse matrix has an index outside its shape");
  }
}

}  // namespace

double* DataReader::room_for(Index count) {
  if (values_.size() < count) values_ = Buffer<double>(std::max(count, 2 * values_.size()));
  return values_.data();
}

void DataReader::read(Index first, Index stride, Index count, double* out) const {
  on_active_isa([&](auto isa) {
    read_values<isa()>(data_.values, first, stride, count, data_.entries, out);
  });
}

ConstTile DataReader::tile(Index first_item, Range lines, Range along) {
  if (is_in_place(NumberType::f64)) return tile_in_place<double>(first_item, lines, along);
  const Index first = offset_of(first_item, lines, along);
  const Index stride = round_up(along.count, 8) | 8;
  const Tile converted{room_for(lines.count * stride), lines.count, along.count, stride};
  for (Index line = 0; line < lines.count; ++line) {
    read(first + line * line_stride(), step(), along.count, converted.row(line));
  }
  return converted;
}

SparseItem DataReader::sparse_item(Index item) {
  Index bounds[2];
  read_checked(data_.starts, {item, 2}, data_.stored + 1, bounds);
  const Range stored{bounds[0], std::max<Index>(bounds[1] - bounds[0], 0)};
  if (std::ssize(positions_) < stored.count) positions_.resize(stored.count);
  read_checked(data_.positions, stored, data_.depth, positions_.data());
  double* values = room_for(stored.count);
  read(stored.first, 1, stored.count, values);
  return {positions_.data(), values, stored.count};
}

void DataReader::read_item(Index item, double* out) {
  if (!data_.is_sparse()) {
    return read(item * data_.item_stride, data_.depth_stride, data_.depth, out);
  }
  std::fill_n(out, data_.depth, 0.0);
  const SparseItem sparse = sparse_item(item);
  for (Index entry = 0; entry < sparse.count; ++entry) {
    out[sparse.positions[entry]] += sparse.values[entry];
  }
}

}  // namespace mzkern::unmixing
