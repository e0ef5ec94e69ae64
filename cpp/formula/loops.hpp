// The loops that run once for each table entry or formula, compiled for each instruction set.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "formula/codes.hpp"
#include "formula/space.hpp"
#include "formula/table.hpp"
#include "runtime/isa.hpp"

namespace mzkern::formula {

// A Condition, bound to a layout.
struct Check {
  LinearForm form;
  Test test;
};

template <Isa>
struct Loops {
  static Index count_matches(const Table& table, std::span<const Probe> probes);

  // Writes one word of each match: its entry's, plus its probe's from `bases`. Returns how many.
  // `out` needs room for kWidestVector more.
  static Index write_matches(const Table& table, std::span<const Probe> probes, int word,
                             const Word* bases, Word* out);

  // Removes the codes that meet all the checks, and returns how many remain. The planes must be
  // readable and writable for kWidestVector words past their end.
  static Index exclude(std::span<const Check> checks, Codes codes);

  // out[row] = form(codes[row]) / divisor
  static void evaluate(const LinearForm& form, double divisor, Codes codes, double* out);

  // out[row, column] = multiplier x fields[column] of codes[row] + constants[column]
  static void unpack(std::span<const Field> fields, std::int32_t multiplier,
                     const std::int32_t* constants, Codes codes, std::int32_t* out);
};

}  // namespace mzkern::formula
