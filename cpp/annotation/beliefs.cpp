#include "annotation/beliefs.hpp"

#include <cmath>
#include <stdexcept>
#include <vector>

#include "annotation/peak_list.hpp"
#include "annotation/places.hpp"

namespace mzkern::annotation {
namespace {

// Runs visit(peak, its first row, the end of its rows).
template <class Visit>
void for_peaks(Offsets offsets, Executor& executor, Visit&& visit) {
  for_blocks(std::ssize(offsets) - 1, kPeaksPerTask, executor, [&](Index begin, Index end) {
    for (Index peak = begin; peak < end; ++peak) visit(peak, offsets[peak], offsets[peak + 1]);
  });
}

}  // namespace

void sum_keys(Counts counts, std::span<const std::uint64_t> weights, std::span<std::uint64_t> keys,
              Executor& executor) {
  for_blocks(counts.rows, kRowsPerTask, executor, [&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      std::uint64_t key = 0;
      for (Index column = 0; column < counts.columns; ++column) {
        key += weights[column] * static_cast<std::uint64_t>(counts(row, column));
      }
      keys[row] = key;
    }
  });
}

void fit_masses(Offsets offsets, std::span<const double> calculated_mz,
                std::span<const double> centre, std::span<const double> spread,
                std::span<double> fit, Executor& executor) {
  for_peaks(offsets, executor, [&](Index peak, Index begin, Index end) {
    const double middle = centre[peak], sharpness = 1 / spread[peak];
    for (Index row = begin; row < end; ++row) {
      fit[row] = bell((calculated_mz[row] - middle) * sharpness);
    }
  });
}

void share_belief(Offsets offsets, std::span<const std::span<const double>> factors,
                  std::span<const double> rival, std::span<double> belief, std::span<double> total,
                  std::span<Index> leader, Executor& executor) {
  for_blocks(std::ssize(offsets) - 1, kPeaksPerTask, executor, [&](Index first, Index last) {
    std::fill(belief.begin() + offsets[first], belief.begin() + offsets[last], 1.0);
    for (const std::span<const double> factor : factors) {
      for (Index row = offsets[first]; row < offsets[last]; ++row) belief[row] *= factor[row];
    }
    for (Index peak = first; peak < last; ++peak) {
      double sum = 0, most = 0;
      for (Index row = offsets[peak]; row < offsets[peak + 1]; ++row) {
        sum += belief[row];
        most = std::max(most, belief[row]);
      }
      Index heaviest = -1;
      for (Index row = offsets[peak + 1]; row-- > offsets[peak];) {
        heaviest = belief[row] < most ? heaviest : row;
      }
      total[peak] = sum, leader[peak] = heaviest;
      const double scale = sum > 0 ? 1 / (sum + rival[peak]) : 0;
      for (Index row = offsets[peak]; row < offsets[peak + 1]; ++row) belief[row] *= scale;
    }
  });
}

void order_rows(Offsets offsets, std::span<const double> score, Offsets kept, std::span<Index> rows,
                Executor& executor) {
  if (std::ranges::any_of(score, [](double each) { return std::isnan(each); })) {
    throw std::invalid_argument("a score is not a number");
  }
  const auto count = on_active_isa([](auto isa) { return &count_places<isa()>; });
  for_peaks(offsets, executor, [&](Index peak, Index begin, Index end) {
    const Index room = kept[peak + 1] - kept[peak];
    if (end - begin <= kMostCounted) {
      Index places[kMostCounted];
      count(score.data() + begin, end - begin, places);
      for (Index row = begin; row < end; ++row) {
        if (places[row - begin] < room) rows[kept[peak] + places[row - begin]] = row;
      }
      return;
    }
    std::vector<std::pair<double, Index>> sorted;
    sorted.reserve(end - begin);
    for (Index row = begin; row < end; ++row) sorted.emplace_back(-score[row], row);
    std::nth_element(sorted.begin(), sorted.begin() + room, sorted.end());
    std::sort(sorted.begin(), sorted.begin() + room);
    for (Index place = 0; place < room; ++place) rows[kept[peak] + place] = sorted[place].second;
  });
}

}  // namespace mzkern::annotation
