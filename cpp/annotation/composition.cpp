#include "annotation/composition.hpp"

#include <array>
#include <cmath>

namespace mzkern::annotation {
namespace {

constexpr double kDegreesOfFreedom = 7;
// Keeps the logarithm finite for a formula that no family can make, as one without carbon.
constexpr double kLeastChance = 1e-60;
// Each atom past the end of its element's table halves the chance.
constexpr double kLogPastTable = -0.693;

double log_chance(Counts counts, Index row, const Mixture& mixture) {
  const Index all_carbons = std::max(counts(row, mixture.carbon), 0);
  const Index carbons = std::min(all_carbons, kCarbons - 1);
  const double shrink = all_carbons > carbons ? static_cast<double>(carbons) / all_carbons : 1.0;

  double dbe = mixture.dbe_weights[counts.columns];
  for (Index column = 0; column < counts.columns; ++column) {
    dbe += mixture.dbe_weights[column] * counts(row, column);
  }
  std::array<double, kFamilies> chance, deviation;
  for (Index family = 0; family < kFamilies; ++family) {
    chance[family] = mixture.base[carbons * kFamilies + family];
    deviation[family] = dbe * shrink - mixture.usual_dbe[carbons * kFamilies + family];
  }

  Index past_table = 0;
  for (const ElementOdds& element : mixture.elements) {
    const Index present = counts(row, element.column);
    if (present <= 0) continue;
    const Index atoms = std::max<Index>(static_cast<Index>(present * shrink + 0.5), 1);
    const Index width = std::ssize(element.odds) / (kCarbons * kFamilies);
    const Index place = std::min(atoms, width - 1);
    past_table += atoms - place;
    const double* odds = &element.odds[(carbons * width + place) * kFamilies];
    const double* step = element.dbe_per_atom.data();
    for (Index family = 0; family < kFamilies; ++family) {
      chance[family] *= odds[family];
      deviation[family] -= step[family] * static_cast<double>(atoms);
    }
  }

  const double* sharpness = &mixture.sharpness[carbons * kFamilies];
  for (Index family = 0; family < kFamilies; ++family) {
    const double z = deviation[family] * sharpness[family];
    const double bell = 1 + z * z * (1 / kDegreesOfFreedom);
    chance[family] /= (bell * bell) * (bell * bell);
  }
  double total = kLeastChance;
  for (const double each : chance) total += each;
  return std::log(total) + kLogPastTable * static_cast<double>(past_table);
}

// Goes a column at a time, so that each loop over the rows is a vector loop.
void score_block(Counts counts, Index begin, Index end, const Costs& costs, double* score) {
  const Index rows = end - begin;
  std::vector<float> atoms(rows * counts.columns), excess(rows);
  std::vector<std::int32_t> variety(rows);
  std::fill_n(score, rows, 0.0);
  for (Index column = 0; column < counts.columns; ++column) {
    for (Index row = 0; row < rows; ++row) {
      const Index count = std::max(counts(begin + row, column), 0);
      atoms[column * rows + row] = static_cast<float>(count);
      variety[row] += count > 0;
      score[row] -= costs.by_count(column, std::min(count, costs.by_count.columns - 1));
    }
  }
  for (Index row = 0; row < rows; ++row) score[row] -= costs.by_variety[variety[row]];
  for (Index rule = 0; rule < costs.rules.rows; ++rule) {
    std::fill(excess.begin(), excess.end(), static_cast<float>(costs.rules(rule, counts.columns)));
    for (Index column = 0; column < counts.columns; ++column) {
      const auto weight = static_cast<float>(costs.rules(rule, column));
      if (weight == 0) continue;
      for (Index row = 0; row < rows; ++row) excess[row] += weight * atoms[column * rows + row];
    }
    const auto cap = static_cast<float>(costs.rules(rule, counts.columns + 1));
    for (Index row = 0; row < rows; ++row) score[row] -= std::min(std::max(excess[row], 0.0f), cap);
  }
}

}  // namespace

void score_costs(Counts counts, const Costs& costs, std::span<double> score, Executor& executor) {
  constexpr Index kRowsInCache = 1024;
  for_blocks(counts.rows, kRowsInCache, executor, [&](Index begin, Index end) {
    score_block(counts, begin, end, costs, &score[begin]);
  });
}

void add_mixture(Counts counts, const Mixture& mixture, std::span<double> score,
                 Executor& executor) {
  for_blocks(counts.rows, kRowsPerTask, executor, [&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) score[row] += log_chance(counts, row, mixture);
  });
}

}  // namespace mzkern::annotation
