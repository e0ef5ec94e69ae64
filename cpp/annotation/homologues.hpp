// Evidence from believed formulas that lie one step away, such as CH2 or NaCl.
#pragma once

#include <span>
#include <vector>

#include "annotation/key_table.hpp"
#include "annotation/rows.hpp"

namespace mzkern::annotation {

// Keys add as formulas do. Only the few rows that are believed look for their relatives, once.
class Homologues {
 public:
  Homologues(std::span<const std::uint64_t> keys, std::span<const std::uint64_t> steps);

  Index rows() const { return std::ssize(keys_); }

  // Writes for each row the summed belief in the formulas one step up or down. A formula that two
  // peaks have counts at most once, and one with less belief than `least` not at all.
  void count(std::span<const double> belief, double least, std::span<double> relatives,
             Executor& executor);

 private:
  void link(std::span<const std::int32_t> rows, Executor& executor);

  std::vector<std::uint64_t> keys_, steps_;
  KeyTable table_;
  std::vector<std::pair<std::int32_t, std::int32_t>> repeats_;  // a row, and its formula's first
  std::vector<std::int32_t> linked_;                            // a row's place in `links_`, or -1
  std::vector<std::vector<std::int32_t>> links_;
};

}  // namespace mzkern::annotation
