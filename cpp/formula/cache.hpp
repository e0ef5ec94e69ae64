// The tables of recent searches, kept so that a call for one mass need not build its own.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "formula/plan.hpp"
#include "formula/table.hpp"

namespace mzkern::formula {

// All that a table depends on.
struct TableRecipe {
  std::vector<Element> elements;
  Mass ceiling;
  std::vector<int> widths;

  bool operator==(const TableRecipe&) const = default;
};

// Both parts are immutable, so any number of threads may search them.
struct PlannedTable {
  std::shared_ptr<const Plan> plan;
  std::shared_ptr<const Table> table;
};

// Gives null pointers if there is none.
PlannedTable find_cached(const TableRecipe& recipe);

// Drops the least recently used tables to stay within a fixed number of bytes.
void keep_cached(const TableRecipe& recipe, const PlannedTable& planned);

std::size_t cached_bytes();
void clear_cache();

}  // namespace mzkern::formula
