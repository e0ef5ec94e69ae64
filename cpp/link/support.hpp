// Scores the formulas of molecular ions by the fragments that fit inside them.
#pragma once

#include <span>
#include <vector>

#include "link/formulas.hpp"
#include "runtime/executor.hpp"

namespace mzkern::link {

// The candidates of spectrum s are the entries of `ions` from offsets[s] up to offsets[s + 1].
struct Pairs {
  std::span<const Index> offsets;
  std::span<const Index> ions;
};

// The entries from offsets[p] up to offsets[p + 1] belong to pair p, best first.
struct RankedFormulas {
  std::vector<Index> offsets;
  std::vector<Index> rows;  // of the parents' counts
  std::vector<double> support;
};

// A parent's support is the sum, over the peaks of a spectrum, of the highest value among the
// peak's formulas that fit inside it. Values are not negative. For each pair this returns every
// parent whose support + bonus is within `margin` of the best; ties keep their order.
RankedFormulas rank_formulas(const Spectra& spectra, std::span<const double> values,
                             const FormulaLists& parents, std::span<const double> bonus,
                             const Pairs& pairs, double margin, Executor& executor);

}  // namespace mzkern::link
