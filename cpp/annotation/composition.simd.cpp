#include "annotation/composition.hpp"

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace annotation;
using Floats = Vec<float>;

constexpr int kWidth = kLanes<float>, kVectors = kFamilies / kWidth;
constexpr float kDegreesOfFreedom = 7;
// Keep every product a normal number. A formula without carbon gets the least chance.
constexpr float kLeastChance = 1e-15f, kWidestBell = 1e5f;
// Each atom past the end of its element's table halves the chance, down to this many.
constexpr Index kMostPastTable = 62;
constexpr int kBlock = 256, kRulesAtOnce = 2;

MZKERN_INLINE double chance_of(Counts counts, Index row, const Mixture& mixture) {
  const Index all_carbons = max<Index>(counts(row, mixture.carbon), 0);
  const Index carbons = min(all_carbons, kCarbons - 1);
  const float shrink = all_carbons > carbons ? static_cast<float>(carbons) / all_carbons : 1.0f;

  float dbe = mixture.dbe_weights[counts.columns];
  for (Index column = 0; column < counts.columns; ++column) {
    dbe += mixture.dbe_weights[column] * static_cast<float>(counts(row, column));
  }
  Floats chance[kVectors], deviation[kVectors];
  for (int v = 0; v < kVectors; ++v) {
    chance[v] = load(mixture.base + carbons * kFamilies + v * kWidth);
    deviation[v] = dbe * shrink - load(mixture.usual_dbe + carbons * kFamilies + v * kWidth);
  }

  // The odds of no atom are 1, which spares a branch that could not be predicted.
  Index past_table = 0;
  for (Index each = 0; each < mixture.element_count; ++each) {
    const ElementOdds& element = mixture.elements[each];
    Index atoms = max<Index>(counts(row, element.column), 0);
    if (shrink < 1 && atoms) atoms = max<Index>(static_cast<Index>(atoms * shrink + 0.5f), 1);
    const Index place = min(atoms, element.width - 1);
    past_table += atoms - place;
    const float* odds = element.odds + (carbons * element.width + place) * kFamilies;
    for (int v = 0; v < kVectors; ++v) {
      chance[v] = max(chance[v] * load(odds + v * kWidth), broadcast(kLeastChance));
      deviation[v] -= load(element.dbe_per_atom + v * kWidth) * static_cast<float>(atoms);
    }
  }

  Floats total{};
  for (int v = 0; v < kVectors; ++v) {
    const Floats z = deviation[v] * load(mixture.sharpness + carbons * kFamilies + v * kWidth);
    const Floats bell = min(1 + z * z * (1 / kDegreesOfFreedom), broadcast(kWidestBell));
    total += max(chance[v], broadcast(kLeastChance)) / ((bell * bell) * (bell * bell));
  }
  Vec<float, 4> quarters[kWidth / 4];
  std::memcpy(quarters, &total, sizeof total);
  for (int part = 1; part < kWidth / 4; ++part) quarters[0] += quarters[part];
  const double sum = kChanceUnit * sum_of_lanes(quarters[0]);
  return past_table ? sum / static_cast<double>(Index{1} << min(past_table, kMostPastTable)) : sum;
}

// Goes a column at a time, so that each loop over the rows is a vector loop.
void score_block(Counts counts, Index begin, int rows, const Costs& costs, double* score) {
  std::int32_t atoms[kBlock], variety[kBlock] = {};
  float cost[kBlock] = {};
  const auto last = static_cast<std::int32_t>(costs.by_count.columns - 1);
  for (Index first = 0; first == 0 || first < costs.rules.rows; first += kRulesAtOnce) {
    const Index rules = min<Index>(costs.rules.rows - first, kRulesAtOnce);
    float excess[kRulesAtOnce][kBlock] = {};
    for (Index column = 0; column < counts.columns; ++column) {
      const std::int32_t* source = &counts(begin, column);
      for (int row = 0; row < rows; ++row) atoms[row] = source[row * counts.row_stride];
      for (Index rule = 0; rule < rules; ++rule) {
        const float weight = costs.rules(first + rule, column);
        for (int row = 0; row < rows; ++row) excess[rule][row] += weight * atoms[row];
      }
      if (first > 0) continue;
      for (int row = 0; row < rows; ++row) variety[row] += atoms[row] > 0;
      if (costs.by_count(column, last) == 0) continue;
      for (int row = 0; row < rows; ++row) {
        cost[row] += costs.by_count(column, min(max(atoms[row], 0), last));
      }
    }
    for (Index rule = 0; rule < rules; ++rule) {
      const float constant = costs.rules(first + rule, counts.columns);
      const float cap = costs.rules(first + rule, counts.columns + 1);
      for (int row = 0; row < rows; ++row) {
        cost[row] += min(max(excess[rule][row] + constant, 0.0f), cap);
      }
    }
  }
  for (int row = 0; row < rows; ++row) score[row] = -(cost[row] + costs.by_variety[variety[row]]);
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::annotation {

template <Isa>
void score_costs(Counts counts, Index begin, Index end, const Costs& costs, double* score) {
  for (Index row = begin; row < end; row += MZKERN_ISA::kBlock) {
    const auto rows = static_cast<int>(MZKERN_ISA::min<Index>(end - row, MZKERN_ISA::kBlock));
    MZKERN_ISA::score_block(counts, row, rows, costs, score + row);
  }
}

template <Isa>
void apply_mixture(Counts counts, Index begin, Index end, const Mixture& mixture, double* chance) {
  for (Index row = begin; row < end; ++row) {
    chance[row] *=
        chance[row] < kRuledOut ? kRuledOut : MZKERN_ISA::chance_of(counts, row, mixture);
  }
}

template void score_costs<MZKERN_ISA::kIsa>(Counts, Index, Index, const Costs&, double*);
template void apply_mixture<MZKERN_ISA::kIsa>(Counts, Index, Index, const Mixture&, double*);

}  // namespace mzkern::annotation
