#include "link/chain.hpp"

#include <algorithm>
#include <cmath>

namespace mzkern::link {
namespace {

// The published method starts at the first peak that has no more formulas than this.
constexpr Index kMostFormulasAtStart = 10;

struct Link {
  double mz, area, weight;
  std::vector<Composition> formulas;
};

// Equation 1 of the paper, with areas relative to the chain so far. Returns the total weight.
double reweigh(std::vector<Link>& links) {
  double area = 0, weight = 0;
  for (const Link& link : links) area += link.area;
  for (Link& link : links) {
    link.weight = link.mz * std::log1p(100 * link.area / area);
    weight += link.weight;
  }
  return weight;
}

double support_of(const Composition& parent, const std::vector<Link>& links) {
  const auto fits = [&](const Composition& formula) { return formula.fits_inside(parent); };
  double support = 0;
  for (const Link& link : links) {
    if (std::any_of(link.formulas.begin(), link.formulas.end(), fits)) support += link.weight;
  }
  return support;
}

}  // namespace

Chain chain_fragments(const Spectra& spectra, std::span<const double> mz,
                      std::span<const double> area, Executor& executor) {
  const FormulaLists& peaks = spectra.peaks;
  Chain chain{std::vector<std::uint8_t>(peaks.counts.rows), std::vector<double>(peaks.ions())};
  executor.parallel_for(spectra.size(), [&](Index spectrum, int) {
    std::vector<Link> links;
    std::vector<double> support;
    for (Index peak = spectra.offsets[spectrum]; peak < spectra.offsets[spectrum + 1]; ++peak) {
      const Index first = peaks.offsets[peak], count = peaks.offsets[peak + 1] - first;
      if (count == 0 || (links.empty() && count > kMostFormulasAtStart)) continue;

      const double total = reweigh(links);
      support.clear();
      for (Index row = first; row < first + count; ++row) {
        if (row % kFormulasPerCheckpoint == 0) executor.checkpoint();
        support.push_back(support_of({peaks.counts, row}, links));
      }

      // Formulas that hold the same peaks add the same numbers in the same order: ties are exact.
      const double best = *std::max_element(support.begin(), support.end());
      chain.percent[peak] = best > 0 ? 100 * best / total : 0;
      Link& link = links.emplace_back(Link{mz[peak], area[peak], 0, {}});
      for (Index row = first; row < first + count; ++row) {
        if (support[row - first] != best) continue;
        chain.kept[row] = 1;
        link.formulas.emplace_back(peaks.counts, row);
      }
    }
  });
  return chain;
}

}  // namespace mzkern::link
