#include "link/cores.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

namespace mzkern::link {
namespace {

constexpr double kCarbon = 12.0;
// A bucket is 1.5 mDa wide, about one usual tolerance.
constexpr Index kBuckets = 8192;
constexpr Index kIonsPerTask = 64;
// Covers the rounding of a load to single precision.
constexpr double kLoadSlack = 1e-2;

// Buckets go round: this number is taken modulo kBuckets.
Index turns_of(double mass) { return static_cast<Index>(std::floor(mass * (kBuckets / kCarbon))); }

}  // namespace

CoreTable::CoreTable(const Cores& cores)
    : elements_(cores.counts.columns), hydrogen_(cores.masses[1]), bucket_starts_(kBuckets + 1) {
  std::vector<Entry> unsorted;
  for (Index core = 0; core < cores.counts.rows; ++core) {
    double mass = 0;
    Index bonds = 2;
    for (Index element = 2; element < elements_; ++element) {
      mass += cores.counts(core, element) * cores.masses[element];
      bonds += cores.counts(core, element) * (cores.valences[element] - 2);
    }
    compositions_.emplace_back(cores.counts, core);
    bonds_.push_back(static_cast<std::int16_t>(bonds));
    unsorted.push_back(
        {mass, static_cast<float>(mass - kCarbon / 2 * bonds), static_cast<std::int32_t>(core)});
    ++bucket_starts_[turns_of(mass) % kBuckets + 1];
  }
  std::partial_sum(bucket_starts_.begin(), bucket_starts_.end(), bucket_starts_.begin());
  entries_.resize(unsorted.size());
  std::vector<std::int32_t> next = bucket_starts_;
  for (const Entry& entry : unsorted) entries_[next[turns_of(entry.mass) % kBuckets]++] = entry;
  for (Index bucket = 0; bucket < kBuckets; ++bucket) {
    std::ranges::sort(entries_.begin() + bucket_starts_[bucket],
                      entries_.begin() + bucket_starts_[bucket + 1], {}, &Entry::load);
  }
}

void CoreTable::find(const CoreQuery& query, Index ion, std::vector<Match>& matches) const {
  const Index row = query.ceilings.rows == 1 ? 0 : ion;
  const Composition ceiling(query.ceilings, row);
  const double width = query.width[ion];
  for (Index hydrogens = 0; hydrogens <= query.ceilings(row, 1); ++hydrogens) {
    const double rest = query.mass[ion] - hydrogens * hydrogen_;
    // A core with a higher load leaves too few carbons to hold the hydrogens.
    const double most_load =
        rest + width - kCarbon / 2 * static_cast<double>(hydrogens + query.least_bonds);
    if (rest + width < 0) break;
    const Index first = turns_of(std::max(rest - width, 0.0));
    const Index last = std::min(turns_of(rest + width), first + kBuckets - 1);
    for (Index turn = first; turn <= last; ++turn) {
      const Entry* entry = entries_.data() + bucket_starts_[turn % kBuckets];
      const Entry* end = entries_.data() + bucket_starts_[turn % kBuckets + 1];
      for (; entry != end && entry->load <= most_load + kLoadSlack; ++entry) {
        const double skeleton = rest - entry->mass;
        const auto carbons = static_cast<Index>(skeleton * (1 / kCarbon) + 0.5);
        const double excess = skeleton - kCarbon * static_cast<double>(carbons);
        if (std::abs(excess) > width || carbons < 0 || carbons > query.ceilings(row, 0)) continue;
        const Index bonds = bonds_[entry->core] + 2 * carbons - hydrogens;
        if (bonds < query.least_bonds || bonds > query.most_bonds) continue;
        if ((query.closed_shell && bonds % 2) || !compositions_[entry->core].fits_inside(ceiling)) {
          continue;
        }
        matches.push_back({entry->core, static_cast<std::uint8_t>(carbons),
                           static_cast<std::uint8_t>(hydrogens), excess});
      }
    }
  }
}

CoreMatches CoreTable::search(const CoreQuery& query, Executor& executor) const {
  const Index ions = std::ssize(query.mass), tasks = (ions + kIonsPerTask - 1) / kIonsPerTask;
  CoreMatches found{std::vector<Index>(ions + 1), {}, {}, {}};
  std::vector<std::vector<Match>> by_task(tasks);
  executor.parallel_for(tasks, [&](Index task, int) {
    const auto order = [](const Match& match) { return match.core << 8 | match.hydrogens; };
    std::vector<Match> matches;
    for (Index ion = task * kIonsPerTask; ion < std::min(ions, (task + 1) * kIonsPerTask); ++ion) {
      matches.clear();
      find(query, ion, matches);
      const auto end = matches.begin() + std::min(std::ssize(matches), query.most);
      std::ranges::nth_element(matches, end, {}, order);
      std::ranges::sort(matches.begin(), end, {}, order);
      by_task[task].insert(by_task[task].end(), matches.begin(), end);
      found.offsets[ion + 1] = end - matches.begin();
    }
  });

  std::partial_sum(found.offsets.begin(), found.offsets.end(), found.offsets.begin());
  found.counts.resize(found.offsets.back() * elements_);
  found.excess.reserve(found.offsets.back());
  found.core.reserve(found.offsets.back());
  std::uint8_t* counts = found.counts.data();
  for (const std::vector<Match>& matches : by_task) {
    for (const Match& match : matches) {
      counts[0] = match.carbons;
      counts[1] = match.hydrogens;
      for (Index element = 2; element < elements_; ++element) {
        counts[element] = compositions_[match.core][element];
      }
      counts += elements_;
      found.excess.push_back(match.excess);
      found.core.push_back(match.core);
    }
  }
  return found;
}

}  // namespace mzkern::link
