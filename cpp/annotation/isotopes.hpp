// Isotopologue peaks: as evidence for a formula, and as peaks that a formula explains.
#pragma once

#include <span>
#include <vector>

#include "annotation/peak_list.hpp"
#include "annotation/rows.hpp"

namespace mzkern::annotation {

// The exchange of one atom for another isotope of its element.
struct Swap {
  Index source, target;  // columns; the target is -1 if no column counts it
  double shift;          // in Da
  double ratio;          // of the two natural abundances
};

struct Ions {
  Offsets offsets;
  Counts counts;
  std::span<const std::int32_t> charges;  // of each row
};

// How many isotopologues should be in the list, and how many of those are.
struct Census {
  double due = 0, found = 0;
};

// Writes each row's likelihood ratio from the peaks one swap away. A peak that should be seen is
// listed with the chance `reliability`. `carbon` is the swap to 13C, or -1.
Census weigh_isotopes(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps,
                      Index carbon, double reliability, std::span<double> factor,
                      Executor& executor);

// By rising peak: the peaks that are isotopologues, the row that each belongs to, and as claims x
// swaps the number of times that each swap was made.
struct Claims {
  std::vector<Index> peak, row;
  std::vector<std::int32_t> swaps;
};

// Finds the isotopologues of at most one formula a peak, by their place and height. A peak either
// claims or is claimed, and where two would claim each other, the higher `merit` wins.
Claims claim_isotopologues(const PeakList& peaks, const Ions& ions, std::span<const Swap> swaps,
                           std::span<const double> merit, Executor& executor);

}  // namespace mzkern::annotation
