#include "annotation/sample.hpp"

#include <array>
#include <bit>

#include "annotation/key_table.hpp"

namespace mzkern::annotation {
namespace {

// The believed relatives that a formula has by chance; the factor is the excess.
constexpr double kChanceRelatives = 0.25;
// An element or a family counts as commoner or rarer than expected once it has more peaks than so.
constexpr double kElementPriorPeaks = 3, kFamilyPriorPeaks = 2;
constexpr double kLeastWins = 1e-9;  // keeps a factor above 0
// Ratios to carbon that part lipids, peptides, sugars and aromatics.
constexpr std::array<std::array<float, 4>, 3> kRegionEdges{
    {{0.6f, 1.0f, 1.4f, 1.8f}, {0.01f, 0.1f, 0.2f, 0.35f}, {0.15f, 0.4f, 0.7f, 1.5f}}};
constexpr int kRegions = 125;
constexpr Index kUsualFamilies = 1024;
// With this many clear peaks, the sample's regions are half trusted. They never are wholly, so that
// a lone ion of another kind loses only a factor of ten.
constexpr double kRegionPriorPeaks = 20, kMostRegionTrust = 0.9;

struct Tally {
  double wins = 0, due = 0;
};

std::uint8_t region_of(Counts counts, Index row, std::span<const Index> ratios) {
  const auto atoms = [&](Index column) { return column < 0 ? 0.0f : counts(row, column); };
  const float carbon = std::max(atoms(ratios[0]), 1.0f);
  int region = 0;
  for (std::size_t axis = 0; axis < kRegionEdges.size(); ++axis) {
    region *= 5;
    for (const float edge : kRegionEdges[axis]) region += atoms(ratios[axis + 1]) > edge * carbon;
  }
  return static_cast<std::uint8_t>(region);
}

// What a family may expect from how common each of its elements is, and each that it lacks.
std::vector<double> by_elements(std::span<const std::uint64_t> elements,
                                std::span<const Tally> families) {
  std::uint64_t any = 0;
  for (const std::uint64_t bits : elements) any |= bits;
  std::vector<double> factor(families.size(), 1.0);
  for (; any; any &= any - 1) {
    const int column = std::countr_zero(any);
    Tally sides[2];
    for (std::size_t family = 0; family < families.size(); ++family) {
      Tally& side = sides[elements[family] >> column & 1];
      side.wins += families[family].wins, side.due += families[family].due;
    }
    const auto excess = [](Tally side) {
      return (side.wins + kElementPriorPeaks) / (side.due + kElementPriorPeaks);
    };
    const double excesses[2] = {excess(sides[0]), excess(sides[1])};
    for (std::size_t family = 0; family < families.size(); ++family) {
      factor[family] *= excesses[elements[family] >> column & 1];
    }
  }
  return factor;
}

}  // namespace

Sample::Sample(Offsets offsets, Counts counts, std::span<const std::uint64_t> family_keys,
               std::span<const Index> ratios, std::span<const double> expected)
    : offsets_(offsets.begin(), offsets.end()),
      expected_(expected.begin(), expected.end()),
      family_(counts.rows),
      region_(counts.rows),
      region_shares_(kRegions) {
  // There are few families, so a table that starts small nearly always does.
  Index capacity = kUsualFamilies;
  KeyTable families(capacity);
  std::vector<std::uint64_t> keys;
  const double share = 1 / static_cast<double>(counts.rows);
  for (Index row = 0; row < counts.rows; ++row) {
    region_[row] = region_of(counts, row, ratios);
    region_shares_[region_[row]] += share;
    family_[row] = families.insert(family_keys[row], static_cast<std::int32_t>(keys.size()));
    if (family_[row] < std::ssize(keys)) continue;
    keys.push_back(family_keys[row]);
    if (std::ssize(keys) == capacity) {
      families = KeyTable(capacity *= 4);
      for (std::int32_t each = 0; each < std::ssize(keys); ++each)
        families.insert(keys[each], each);
    }
    std::uint64_t& bits = elements_.emplace_back();
    for (Index column = 0; column < std::min<Index>(counts.columns, 64); ++column) {
      const bool is_skeleton = column == ratios[0] || column == ratios[1] || column == ratios[3];
      if (!is_skeleton && counts(row, column) > 0) bits |= std::uint64_t{1} << column;
    }
  }
}

void Sample::weigh(std::span<const double> belief, std::span<double> factor,
                   Executor& executor) const {
  const Index peaks = std::ssize(offsets_) - 1;
  std::vector<Tally> families(elements_.size());
  // A peak with few candidates has little room for error, so its vote for a region counts most.
  std::array<double, kRegions> votes{};
  const auto clearness = [&](Index peak) {
    return 1.0 / static_cast<double>(std::max<Index>(offsets_[peak + 1] - offsets_[peak], 1));
  };
  double all_votes = 0;
  for (Index peak = 0; peak < peaks; ++peak) {
    const double voice = clearness(peak);
    double believed = 0;
    for (Index row = offsets_[peak]; row < offsets_[peak + 1]; ++row) believed += belief[row];
    for (Index row = offsets_[peak]; row < offsets_[peak + 1]; ++row) {
      families[family_[row]].wins += belief[row];
      families[family_[row]].due += believed * expected_[row];
      votes[region_[row]] += voice * belief[row];
    }
    all_votes += voice * believed;
  }

  // From here on `wins` includes the prior's peaks, and `due` is one over the sum.
  const std::vector<double> usual = by_elements(elements_, families);
  for (std::size_t each = 0; each < families.size(); ++each) {
    families[each] = {families[each].wins + kFamilyPriorPeaks * usual[each],
                      1 / (families[each].due + kFamilyPriorPeaks)};
  }
  const double trust = std::min(all_votes / (all_votes + kRegionPriorPeaks), kMostRegionTrust);
  std::array<double, kRegions> per_vote;
  for (int region = 0; region < kRegions; ++region) {
    per_vote[region] = trust / (all_votes * region_shares_[region] + 1);
  }
  for_blocks(peaks, kPeaksPerTask, executor, [&](Index begin, Index end) {
    for (Index peak = begin; peak < end; ++peak) {
      const double voice = clearness(peak);
      for (Index row = offsets_[peak]; row < offsets_[peak + 1]; ++row) {
        const Tally family = families[family_[row]];
        const double others = votes[region_[row]] - voice * belief[row];
        factor[row] = (1 + factor[row] * (1 / kChanceRelatives)) *
                      std::max(family.wins - belief[row], kLeastWins) * family.due *
                      (1 - trust + others * per_vote[region_[row]]);
      }
    }
  });
}

}  // namespace mzkern::annotation
