// What a search may choose from: elements with their ranges, and the regions that are ruled out.
//
// The kernel knows no chemistry. Counts start at zero: the caller folds the minimum counts, the
// adduct and the electrons into the scale, and writes every filter as linear conditions.
#pragma once

#include <cstdint>
#include <vector>

#include "formula/mass.hpp"

namespace mzkern::formula {

struct Element {
  Mass mass;
  std::int64_t most;  // the count goes from 0 to this

  Mass reach() const { return mass * most; }
  bool operator==(const Element&) const = default;
};

enum class Test { positive, odd };

// A test of constant + the sum of weight x count.
struct Condition {
  std::vector<std::int64_t> weights;
  std::int64_t constant;
  Test test;
};

// Rules out the compositions that meet all of its conditions.
using Exclusion = std::vector<Condition>;

struct Space {
  std::vector<Element> elements;
  MzScale scale;
  Mass lightest;  // keeps out the formula with no atoms, and ions with no mass
  std::vector<Exclusion> exclusions;
};

}  // namespace mzkern::formula
