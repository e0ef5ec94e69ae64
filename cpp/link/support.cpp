#include "link/support.hpp"

#include <algorithm>
#include <bit>
#include <functional>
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
    for (Index element = 0; element < counts.columns; ++element) {
      Index most = 0;
      for (const Index row : rows) most = std::max<Index>(most, counts(row, element));
      if (most == 0) continue;
      elements_.push_back({element, masks_a_word_, most});
      masks_a_word_ += most + 1;
    }
    masks_.resize((std::ssize(rows) / kWordBits + 1) * masks_a_word_);
    for (Index bit = 0; bit < std::ssize(rows); ++bit) {
      Word* masks = masks_.data() + bit / kWordBits * masks_a_word_;
      for (const Element& element : elements_) {
        masks[element.first_mask + counts(rows[bit], element.column)] |= Word{1} << bit % kWordBits;
      }
    }
    for (auto masks = masks_.begin(); masks != masks_.end(); masks += masks_a_word_) {
      for (const Element& element : elements_) {
        const auto own = masks + element.first_mask;
        std::partial_sum(own, own + element.most + 1, own, std::bit_or<Word>());
      }
    }
  }

  // Gives up, and returns kNoScore, once the peaks still to come cannot lift it to `needed`.
  double support(const Composition& parent, double needed) const {
    const double least = (needed - kRoundingSlack) / (1 + kRoundingSlack);
    if (attainable_[0] < least) return kNoScore;
    Index chosen[kMaxElements];
    for (std::size_t place = 0; place < elements_.size(); ++place) {
      const Element& element = elements_[place];
      chosen[place] = element.first_mask + std::min<Index>(parent[element.column], element.most);
    }
    // Most parents are given up after a few peaks, so a word is made only when it is reached.
    Index word = -1;
    Word inside = 0;
    const auto bits_from = [&](Index bit) {
      if (bit / kWordBits != word) {
        word = bit / kWordBits;
        inside = ~Word{0};
        const Word* masks = masks_.data() + word * masks_a_word_;
        for (std::size_t place = 0; place < elements_.size(); ++place)
          inside &= masks[chosen[place]];
      }
      return inside >> bit % kWordBits;
    };

    double sum = 0;
    for (std::size_t peak = 0; peak + 1 < starts_.size(); ++peak) {
      if (sum + attainable_[peak] < least) return kNoScore;
      const Index end = starts_[peak + 1];
      for (Index bit = starts_[peak]; bit < end; bit += kWordBits - bit % kWordBits) {
        if (const Word bits = bits_from(bit)) {
          bit += std::countr_zero(bits);
          sum += bit < end ? values_[bit] : 0.0;
          break;
        }
      }
    }
    return sum;
  }

 private:
  struct Element {
    Index column, first_mask, most;
  };

  // Returns the row of each bit. The peaks of highest value per formula, which rule out a parent
  // with the least work, come first.
  std::vector<Index> lay_out(const Spectra& spectra, std::span<const double> values,
                             Index spectrum) {
    const std::span<const Index> offsets = spectra.peaks.offsets;
    std::vector<std::pair<double, Index>> peaks;
    for (Index peak = spectra.offsets[spectrum]; peak < spectra.offsets[spectrum + 1]; ++peak) {
      const auto own = values.subspan(offsets[peak], offsets[peak + 1] - offsets[peak]);
      if (!own.empty()) peaks.emplace_back(-std::ranges::max(own) / std::ssize(own), peak);
    }
    std::ranges::sort(peaks);
    std::vector<Index> rows;
    for (const auto& [merit, peak] : peaks) {
      for (Index row = offsets[peak]; row < offsets[peak + 1]; ++row) rows.push_back(row);
      std::sort(rows.begin() + starts_.back(), rows.end(),
                [&](Index a, Index b) { return values[a] > values[b]; });
      attainable_.push_back(values[rows[starts_.back()]]);
      starts_.push_back(std::ssize(rows));
    }
    attainable_.push_back(0);
    std::partial_sum(attainable_.rbegin(), attainable_.rend(), attainable_.rbegin());
    for (const Index row : rows) values_.push_back(values[row]);
    return rows;
  }

  std::vector<Element> elements_;  // those that some fragment has
  Index masks_a_word_ = 0;
  std::vector<Word> masks_;  // words x masks
  std::vector<double> values_;
  std::vector<Index> starts_{0};    // the first bit of each peak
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

}  // namespace mzkern::link
