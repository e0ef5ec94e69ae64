// Chooses fragment formulas from the lowest m/z upward, as Stettin and Pohnert (2024) do.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "link/formulas.hpp"
#include "runtime/executor.hpp"

namespace mzkern::link {

struct Chain {
  std::vector<std::uint8_t> kept;  // one flag a formula
  std::vector<double> percent;     // one a peak: the share of earlier peaks that supports it
};

// A peak keeps the formulas that tie for the most weight of earlier peaks with a kept formula
// inside them. The peaks of a spectrum go up in m/z, and areas are positive.
Chain chain_fragments(const Spectra& spectra, std::span<const double> mz,
                      std::span<const double> area, Executor& executor);

}  // namespace mzkern::link
