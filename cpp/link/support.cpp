#include "link/support.hpp"

#include <algorithm>
#include <bit>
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

using Word = std::uint64_t;
constexpr Index kWordBits = 64;

// The fragment formulas of one spectrum, a bit each. For each count of each element a mask holds
// those that have no more, so the formulas inside a parent are the bits common to a few masks.
// A peak's formulas go by falling value: its first bit that is left is its best.
class FragmentTable {
 public:
  FragmentTable(const Spectra& spectra, std::span<const double> values, Index spectrum) {
    const std::vector<Index> rows = lay_out(spectra, values, spectrum);
    const MatrixView<const std::uint8_t> counts = spectra.peaks.counts;
    words_ = std::ssize(rows) / kWordBits + 1;
    Index masks = 0;
    for (Index element = 0; element < counts.columns; ++element) {
      Index most = 0;
      for (const Index row : rows) most = std::max<Index>(most, counts(row, element));
      if (most == 0) continue;
      elements_.push_back({element, masks, most});
      masks += most + 1;
    }
    masks_.resize(masks * words_);
    for (const Element& element : elements_) {
      Word* first = &masks_[element.first_mask * words_];
      for (Index bit = 0; bit < std::ssize(rows); ++bit) {
        Word* mask = first + counts(rows[bit], element.column) * words_;
        mask[bit / kWordBits] |= Word{1} << bit % kWordBits;
      }
      for (Index word = words_; word < (element.most + 1) * words_; ++word) {
        first[word] |= first[word - words_];
      }
    }
    inside_.resize(words_);
  }

  // Gives up, and returns kNoScore, once the peaks still to come cannot lift it to `needed`.
  double support(const Composition& parent, double needed) {
    const auto is_lost = [&](double sum, std::size_t peak) {
      return (sum + attainable_[peak]) * (1 + kRoundingSlack) + kRoundingSlack < needed;
    };
    if (is_lost(0, 0)) return kNoScore;
    std::ranges::fill(inside_, ~Word{0});
    for (const Element& element : elements_) {
      if (parent[element.column] >= element.most) continue;
      const Word* mask = &masks_[(element.first_mask + parent[element.column]) * words_];
      for (Index word = 0; word < words_; ++word) inside_[word] &= mask[word];
    }
    double sum = 0;
    for (std::size_t peak = 0; peak + 1 < starts_.size(); ++peak) {
      if (is_lost(sum, peak)) return kNoScore;
      const Index bit = first_inside(starts_[peak], starts_[peak + 1]);
      if (bit < starts_[peak + 1]) sum += values_[bit];
    }
    return sum;
  }

 private:
  struct Element {
    Index column, first_mask, most;
  };

  // Returns the row of each bit. The peaks of highest value, which rule out a parent soonest,
  // come first.
  std::vector<Index> lay_out(const Spectra& spectra, std::span<const double> values,
                             Index spectrum) {
    const std::span<const Index> offsets = spectra.peaks.offsets;
    std::vector<std::pair<double, Index>> peaks;
    for (Index peak = spectra.offsets[spectrum]; peak < spectra.offsets[spectrum + 1]; ++peak) {
      const auto own = values.subspan(offsets[peak], offsets[peak + 1] - offsets[peak]);
      if (!own.empty()) peaks.emplace_back(-std::ranges::max(own), peak);
    }
    std::ranges::sort(peaks);
    std::vector<Index> rows;
    for (const auto& [negative_value, peak] : peaks) {
      for (Index row = offsets[peak]; row < offsets[peak + 1]; ++row) rows.push_back(row);
      std::sort(rows.begin() + starts_.back(), rows.end(),
                [&](Index a, Index b) { return values[a] > values[b]; });
      starts_.push_back(std::ssize(rows));
      attainable_.push_back(-negative_value);
    }
    attainable_.push_back(0);
    std::partial_sum(attainable_.rbegin(), attainable_.rend(), attainable_.rbegin());
    for (const Index row : rows) values_.push_back(values[row]);
    return rows;
  }

  // Returns `end` or more if there is none.
  Index first_inside(Index begin, Index end) const {
    for (; begin < end; begin += kWordBits - begin % kWordBits) {
      const Word rest = inside_[begin / kWordBits] >> begin % kWordBits;
      if (rest) return begin + std::countr_zero(rest);
    }
    return end;
  }

  Index words_;
  std::vector<Element> elements_;  // those that some fragment has
  std::vector<Word> masks_, inside_;
  std::vector<double> values_;
  std::vector<Index> starts_{0};    // the first bit of each peak
  std::vector<double> attainable_;  // from this peak and all later ones
};

std::vector<Scored> best_parents(FragmentTable& fragments, const FormulaLists& parents,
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
    FragmentTable fragments(spectra, values, spectrum);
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

}  // namespace mzkern::link
