// Lists of formulas as the caller holds them, and the test of one formula inside another.
#pragma once

#include <cstdint>
#include <cstring>
#include <span>

#include "runtime/matrix.hpp"

namespace mzkern::link {

constexpr Index kMaxElements = 16;
// A formula costs at most one comparison a fragment formula, so this many take well under 0.1 s.
constexpr Index kFormulasPerCheckpoint = 256;

// One byte an element, so that a subformula test is one vector comparison on any CPU.
class Composition {
 public:
  Composition(MatrixView<const std::uint8_t> counts, Index row) {
    for (Index element = 0; element < counts.columns; ++element) {
      counts_[element] = counts(row, element);
    }
  }

  std::uint8_t operator[](Index element) const { return counts_[element]; }

  // Writes all kMaxElements counts.
  void write(std::uint8_t* counts) const { std::memcpy(counts, &counts_, sizeof counts_); }

  bool fits_inside(const Composition& parent) const {
    const auto excess = counts_ > parent.counts_;
    std::uint64_t halves[2];
    std::memcpy(halves, &excess, sizeof halves);
    return (halves[0] | halves[1]) == 0;
  }

 private:
  std::uint8_t counts_ __attribute__((vector_size(kMaxElements))) = {};
};

// The formulas of ion i are the rows from offsets[i] up to offsets[i + 1].
struct FormulaLists {
  std::span<const Index> offsets;
  MatrixView<const std::uint8_t> counts;

  Index ions() const { return static_cast<Index>(offsets.size()) - 1; }
};

// The peaks of spectrum s are the ions from offsets[s] up to offsets[s + 1] of `peaks`.
struct Spectra {
  std::span<const Index> offsets;
  FormulaLists peaks;

  Index size() const { return static_cast<Index>(offsets.size()) - 1; }
};

}  // namespace mzkern::link
