// Products of a factor with one item of a sparse matrix.
//
// Here a factor is a table with a row for each position, so that one stored value meets all
// components in a cache line or two. Rows are padded with zeros to a multiple of kTablePadding.
#pragma once

#include "runtime/isa.hpp"
#include "unmixing/data.hpp"

namespace mzkern::unmixing {

inline constexpr Index kTablePadding = 4;

struct SparseLoops {
  // sum += value * table[position], over the item's entries
  void (*gather)(SparseItem item, ConstTile table, double* sum);
  // table[position] += value * weights, for each entry
  void (*scatter)(SparseItem item, const double* weights, Tile table);
  // dots[entry] = table[position] . weights, for each entry
  void (*sample)(SparseItem item, ConstTile table, const double* weights, double* dots);
};

template <Isa>
const SparseLoops& sparse_loops_for();

inline const SparseLoops& sparse_loops() {
  return *on_active_isa([](auto isa) { return &sparse_loops_for<isa()>(); });
}

}  // namespace mzkern::unmixing
