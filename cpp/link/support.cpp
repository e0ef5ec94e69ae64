#include "link/support.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

namespace mzkern::link {
namespace {

constexpr double kNoScore = -std::numeric_limits<double>::infinity();
// The bound adds the values in another order than the support does; this covers the rounding.
constexpr double kRoundingSlack = 1e-9;

struct Scored {
  Index row;
  double support, score;
};

// The peaks that have formulas, by their value per formula: those that can rule out a parent with
// the fewest comparisons come first.
std::vector<Index> decisive_first(const Spectra& spectra, std::span<const double> values,
                                  Index spectrum) {
  std::vector<std::pair<double, Index>> by_merit;
  for (Index peak = spectra.offsets[spectrum]; peak < spectra.offsets[spectrum + 1]; ++peak) {
    const Index first = spectra.peaks.offsets[peak];
    const auto own = values.subspan(first, spectra.peaks.offsets[peak + 1] - first);
    if (own.empty()) continue;
    by_merit.emplace_back(-*std::max_element(own.begin(), own.end()) / own.size(), peak);
  }
  std::sort(by_merit.begin(), by_merit.end());
  std::vector<Index> peaks;
  for (const auto& entry : by_merit) peaks.push_back(entry.second);
  return peaks;
}

// The fragment formulas of one spectrum, each peak's by falling value: the first fit is the best.
class FragmentTable {
 public:
  FragmentTable(const Spectra& spectra, std::span<const double> values, Index spectrum) {
    std::vector<Index> rows;
    for (const Index peak : decisive_first(spectra, values, spectrum)) {
      rows.resize(spectra.peaks.offsets[peak + 1] - spectra.peaks.offsets[peak]);
      std::iota(rows.begin(), rows.end(), spectra.peaks.offsets[peak]);
      std::sort(rows.begin(), rows.end(), [&](Index a, Index b) { return values[a] > values[b]; });
      for (const Index row : rows) {
        formulas_.emplace_back(spectra.peaks.counts, row);
        values_.push_back(values[row]);
      }
      ends_.push_back(formulas_.size());
      attainable_.push_back(values[rows.front()]);
    }
    std::partial_sum(attainable_.rbegin(), attainable_.rend(), attainable_.rbegin());
  }

  // Gives up, and returns kNoScore, once the peaks still to come cannot lift it to `needed`.
  double support(const Composition& parent, double needed) const {
    double sum = 0;
    std::size_t begin = 0;
    for (std::size_t peak = 0; peak < ends_.size(); begin = ends_[peak++]) {
      if ((sum + attainable_[peak]) * (1 + kRoundingSlack) + kRoundingSlack < needed) {
        return kNoScore;
      }
      for (std::size_t formula = begin; formula < ends_[peak]; ++formula) {
        if (formulas_[formula].fits_inside(parent)) {
          sum += values_[formula];
          break;
        }
      }
    }
    return sum;
  }

 private:
  std::vector<Composition> formulas_;
  std::vector<double> values_;
  std::vector<std::size_t> ends_;
  std::vector<double> attainable_;  // from this peak and all later ones
};

std::vector<Scored> best_parents(const FragmentTable& fragments, const FormulaLists& parents,
                                 std::span<const double> bonus, Index ion, double margin,
                                 Executor& executor) {
  const Index begin = parents.offsets[ion], end = parents.offsets[ion + 1];
  std::vector<Scored> scored;
  if (begin == end) return scored;

  // The parent with the highest bonus is often the winner, and sets a bar that few others reach.
  const Index favourite =
      std::max_element(bonus.begin() + begin, bonus.begin() + end) - bonus.begin();
  double best = bonus[favourite] + fragments.support({parents.counts, favourite}, kNoScore);
  for (Index row = begin; row < end; ++row) {
    if (row % kFormulasPerCheckpoint == 0) executor.checkpoint();
    const double support = fragments.support({parents.counts, row}, best - margin - bonus[row]);
    if (support == kNoScore) continue;
    scored.push_back({row, support, support + bonus[row]});
    best = std::max(best, scored.back().score);
  }
  std::erase_if(scored, [&](const Scored& parent) { return parent.score < best - margin; });
  std::stable_sort(scored.begin(), scored.end(),
                   [](const Scored& a, const Scored& b) { return a.score > b.score; });
  return scored;
}

}  // namespace

RankedFormulas rank_formulas(const Spectra& spectra, std::span<const double> values,
                             const FormulaLists& parents, std::span<const double> bonus,
                             const Pairs& pairs, double margin, Executor& executor) {
  std::vector<std::vector<Scored>> by_pair(pairs.ions.size());
  executor.parallel_for(spectra.size(), [&](Index spectrum, int) {
    if (pairs.offsets[spectrum] == pairs.offsets[spectrum + 1]) return;
    const FragmentTable fragments(spectra, values, spectrum);
    for (Index pair = pairs.offsets[spectrum]; pair < pairs.offsets[spectrum + 1]; ++pair) {
      by_pair[pair] = best_parents(fragments, parents, bonus, pairs.ions[pair], margin, executor);
    }
  });

  RankedFormulas ranked{{0}, {}, {}};
  for (const std::vector<Scored>& scored : by_pair) {
    for (const Scored& parent : scored) {
      ranked.rows.push_back(parent.row);
      ranked.support.push_back(parent.support);
    }
    ranked.offsets.push_back(static_cast<Index>(ranked.rows.size()));
  }
  return ranked;
}

std::vector<Index> explain_peaks(const Spectra& spectra, std::span<const double> values,
                                 MatrixView<const std::uint8_t> parents, Executor& executor) {
  const FormulaLists& peaks = spectra.peaks;
  std::vector<Index> chosen(peaks.ions(), -1);
  executor.parallel_for(spectra.size(), [&](Index spectrum, int) {
    const Composition parent(parents, spectrum);
    for (Index peak = spectra.offsets[spectrum]; peak < spectra.offsets[spectrum + 1]; ++peak) {
      for (Index row = peaks.offsets[peak]; row < peaks.offsets[peak + 1]; ++row) {
        const bool better = chosen[peak] < 0 || values[row] > values[chosen[peak]];
        if (better && Composition(peaks.counts, row).fits_inside(parent)) chosen[peak] = row;
      }
    }
  });
  return chosen;
}

}  // namespace mzkern::link
