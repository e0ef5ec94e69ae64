#include "formula/plan.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <tuple>
#include <utility>

namespace mzkern::formula {
namespace {

// Measured times, as multiples of the time to test one entry.
constexpr double kStepsPerLookUp = 20;
constexpr double kStepsToTabulate = 100;

// A table this large takes some milliseconds to build and is then kept, so it has long to pay for
// itself. Entries beyond it must do so within a few peaks.
constexpr double kCheapTable = 150'000;
constexpr double kPeaksToRepayCheap = 10'000;
constexpr double kPeaksToRepay = 16;
// About 70 MB. Beyond this, cache misses take back what fewer look-ups gain.
constexpr double kLargestTable = 2'000'000;

// Plans are compared on a peak at three quarters of the ceiling, with a window 5 ppm wide.
constexpr int kTypicalPoint = kGridSteps * 3 / 4;
constexpr double kTypicalWidth = 5e-6;

// Elements with a shorter range than these would gain too little as the pivot.
constexpr std::size_t kPivotsTried = 4;

constexpr Histogram kNoAtoms{1.0};

double in_grid_steps(Mass mass, Mass ceiling) {
  return static_cast<double>(mass) / static_cast<double>(ceiling) * kGridSteps;
}

// Each count is shared between the two points around its mass.
Histogram histogram_of(const Element& element, Mass ceiling) {
  Histogram histogram{};
  const double step = in_grid_steps(element.mass, ceiling);
  for (std::int64_t count = 0; count <= element.most; ++count) {
    const double place = static_cast<double>(count) * step;
    const int below = std::min(static_cast<int>(place), kGridSteps - 1);
    histogram[below] += below + 1 - place;
    histogram[below + 1] += place - below;
  }
  return histogram;
}

Histogram convolve(const Histogram& a, const Histogram& b) {
  Histogram result{};
  for (int i = 0; i <= kGridSteps; ++i) {
    for (int j = 0; i + j <= kGridSteps; ++j) result[i + j] += a[i] * b[j];
  }
  return result;
}

// One way to divide the elements between the loops and the table.
struct Division {
  Histogram loops;
  Histogram table_up_to;  // cumulative
  double reach;           // of the table and the pivot together, in grid steps

  // The look-ups for a peak at this grid point, and the entries that they are offered.
  std::pair<double, double> work_at(int point) const {
    double look_ups = 0, entries = 0;
    for (int rest = 0; rest <= point && rest <= reach + 2; ++rest) {
      look_ups += loops[point - rest];
      entries += loops[point - rest] * table_up_to[rest];
    }
    return {look_ups, entries};
  }
};

double cost_of(const Division& division, Mass pivot_mass, Mass ceiling) {
  const double table_size = division.table_up_to.back();
  const auto [look_ups, entries] = division.work_at(kTypicalPoint);
  const double share_in_window =
      kTypicalWidth * static_cast<double>(ceiling) / static_cast<double>(pivot_mass);
  const double tabulated_per_peak =
      table_size / kPeaksToRepayCheap + std::max(table_size - kCheapTable, 0.0) / kPeaksToRepay;
  return look_ups * kStepsPerLookUp + entries * share_in_window +
         tabulated_per_peak * kStepsToTabulate;
}

}  // namespace

Work Plan::work_for(Window window) const {
  const auto point_of = [&](Mass mass) {
    return std::min(static_cast<int>(std::ceil(in_grid_steps(mass, ceiling))), kGridSteps);
  };
  const auto most_in_window = [&](const Histogram& histogram) {
    return *std::max_element(histogram.begin() + point_of(window.low),
                             histogram.begin() + point_of(window.high) + 1);
  };
  const double turns =
      static_cast<double>(window.high - window.low + 1) / static_cast<double>(elements[pivot].mass);
  return {most_in_window(look_ups) * (1 + turns) * kStepsPerLookUp,
          most_in_window(entries_offered) * turns};
}

Plan make_plan(std::vector<Element> elements, Mass ceiling) {
  std::vector<Histogram> histograms;
  for (Element& element : elements) {
    element.most = std::min(element.most, ceiling / element.mass);
    histograms.push_back(histogram_of(element, ceiling));
  }
  std::vector<int> longest_first(elements.size());
  std::iota(longest_first.begin(), longest_first.end(), 0);
  std::stable_sort(longest_first.begin(), longest_first.end(),
                   [&](int a, int b) { return elements[a].most > elements[b].most; });
  while (longest_first.size() > 1 && elements[longest_first.back()].most == 0) {
    longest_first.pop_back();
  }

  Plan plan{elements, ceiling, longest_first[0], {}, {}, {}, {}};
  Division best{};
  double least_cost = std::numeric_limits<double>::infinity();
  for (std::size_t tried = 0; tried < std::min(kPivotsTried, longest_first.size()); ++tried) {
    const int pivot = longest_first[tried];
    std::vector<int> others = longest_first;
    std::erase(others, pivot);

    // The table takes the first `split` of the others, and the loops take the rest.
    std::vector<Histogram> loops_from(others.size() + 1, kNoAtoms);
    for (std::size_t split = others.size(); split-- > 0;) {
      loops_from[split] = convolve(loops_from[split + 1], histograms[others[split]]);
    }
    Histogram table = kNoAtoms;
    double reach = in_grid_steps(elements[pivot].reach(), ceiling);
    for (std::size_t split = 0;; ++split) {
      Division division{loops_from[split], {}, reach};
      std::partial_sum(table.begin(), table.end(), division.table_up_to.begin());
      if (division.table_up_to.back() > kLargestTable) break;
      if (const double cost = cost_of(division, elements[pivot].mass, ceiling); cost < least_cost) {
        least_cost = cost;
        best = division;
        plan.pivot = pivot;
        plan.tabulated.assign(others.begin(), others.begin() + split);
        plan.looped.assign(others.rbegin(), others.rend() - split);
      }
      if (split == others.size()) break;
      table = convolve(table, histograms[others[split]]);
      reach += in_grid_steps(elements[others[split]].reach(), ceiling);
    }
  }
  for (int point = 0; point <= kGridSteps; ++point) {
    std::tie(plan.look_ups[point], plan.entries_offered[point]) = best.work_at(point);
  }
  return plan;
}

}  // namespace mzkern::formula
