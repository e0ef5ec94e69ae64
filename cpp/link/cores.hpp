// Finds the formulas of a mass whose heteroatoms are one of a given list of cores.
//
// A list can hold the plausible combinations of many elements, where bounds on each element would
// admit all combinations. Carbon and hydrogen follow from the mass.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "link/formulas.hpp"
#include "runtime/executor.hpp"

namespace mzkern::link {

// A core's number and a count of hydrogens then fit into one 32-bit key.
constexpr Index kMaxCores = 1 << 23;

// Carbon is the first element and hydrogen the second.
struct Cores {
  MatrixView<const std::uint8_t> counts;  // a row a core, without carbon and hydrogen
  std::span<const double> masses;         // of each element
  std::span<const Index> valences;
};

struct CoreQuery {
  std::span<const double> mass, width;      // of each ion, in Da; a width is under 6
  MatrixView<const std::uint8_t> ceilings;  // the most of each element: one row, or one an ion
  Index least_bonds, most_bonds;            // twice the rings and double bonds
  bool closed_shell;                        // whether that must be even
  Index most;                               // an ion keeps this many formulas, of the first cores
};

// The formulas of ion i are the rows from offsets[i] up to offsets[i + 1].
struct CoreMatches {
  std::vector<Index> offsets;
  std::vector<std::uint8_t> counts;  // rows x elements
  std::vector<double> excess;        // the measured less the calculated mass
  std::vector<std::int32_t> core;
};

class CoreTable {
 public:
  explicit CoreTable(const Cores& cores);

  Index elements() const { return elements_; }
  CoreMatches search(const CoreQuery& query, Executor& executor) const;

 private:
  struct Entry {
    double mass;
    std::int32_t core;
    std::int32_t bonds;  // what it adds to twice the rings and double bonds

    // The mass, less that of the carbons which the core's valences stand in for.
    double load() const { return mass - 6.0 * bonds; }
  };
  struct Match {
    std::int32_t core;
    std::uint8_t carbons, hydrogens;
    double excess;
  };

  void find(const CoreQuery& query, Index ion, std::vector<Match>& matches) const;
  void keep_first_inside(const CoreQuery& query, Index ion, std::vector<Match>& matches) const;

  Index elements_;
  double hydrogen_, least_load_ = 0;
  std::vector<Composition> compositions_;
  std::vector<std::uint8_t> most_;  // of each element, in any core
  // By the parity of their bonds, then by their mass modulo that of carbon, and then by load.
  std::vector<Entry> entries_;
  std::vector<std::int32_t> bucket_starts_;
};

}  // namespace mzkern::link
