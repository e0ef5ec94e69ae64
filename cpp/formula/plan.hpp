// Chooses each element's part in a search, and estimates the work before any is done.
//
// A search loops over some elements, looks up combinations of others in a table, and gets the
// count of one, the pivot, by subtraction. For organic formulas the pivot is usually carbon and
// the table holds H, N and O, but nothing depends on their presence.
#pragma once

#include <array>
#include <vector>

#include "formula/space.hpp"

namespace mzkern::formula {

// How many compositions there are at each point of an even grid of masses, from 0 to a ceiling.
// The estimates that come from it need only be right within a factor of two.
inline constexpr int kGridSteps = 64;
using Histogram = std::array<double, kGridSteps + 1>;

// Estimated work for one peak. A step is about the time of testing one table entry.
struct Work {
  double look_up_steps;
  double entries;
};

struct Plan {
  std::vector<Element> elements;  // with the counts that fit under the ceiling
  Mass ceiling;                   // the plan serves windows up to this mass

  int pivot;
  std::vector<int> tabulated;
  std::vector<int> looped;  // outermost first

  Histogram look_ups;         // for a peak of each mass
  Histogram entries_offered;  // the sizes of the tables that those look-ups search, summed

  Work work_for(Window window) const;
};

// Depends on nothing but its arguments. The order of a peak's formulas follows from the plan, and
// must not change with the other peaks of the call, or with what is cached.
Plan make_plan(std::vector<Element> elements, Mass ceiling);

}  // namespace mzkern::formula
