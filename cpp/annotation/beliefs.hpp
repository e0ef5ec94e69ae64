// Turns the evidence for each peak's formulas into shares of belief, and into an order.
#pragma once

#include <span>

#include "annotation/rows.hpp"

namespace mzkern::annotation {

// Writes each row's sum of its counts times the weights, modulo 2^64.
void sum_keys(Counts counts, std::span<const std::uint64_t> weights, std::span<std::uint64_t> keys,
              Executor& executor);

// Writes the height of a heavy-tailed bell, 1 at its top, at each row's calculated m/z.
void fit_masses(Offsets offsets, std::span<const double> calculated_mz,
                std::span<const double> centre, std::span<const double> spread,
                std::span<double> fit, Executor& executor);

// A row's weight is the product of its factors. Writes each row's weight over its peak's total plus
// `rival`, and for each peak that total and the first of its heaviest rows, or -1.
void share_belief(Offsets offsets, std::span<const std::span<const double>> factors,
                  std::span<const double> rival, std::span<double> belief, std::span<double> total,
                  std::span<Index> leader, Executor& executor);

// Writes each peak's rows by falling score, as many as `kept` has room for. Ties keep their order.
void order_rows(Offsets offsets, std::span<const double> score, Offsets kept, std::span<Index> rows,
                Executor& executor);

}  // namespace mzkern::annotation
