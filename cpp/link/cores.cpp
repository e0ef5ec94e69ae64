#include "link/cores.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace mzkern::link {
namespace {

constexpr double kCarbon = 12.0;
// A bucket is 1.5 mDa wide, about one usual tolerance.
constexpr Index kBuckets = 8192;
constexpr Index kIonsPerTask = 64;
// Covers the rounding of a load.
constexpr double kLoadSlack = 1e-6;
// The composition of a match is fetched this many matches before it is needed.
constexpr std::size_t kFetchedAhead = 8;

// Buckets go round: this number is taken modulo kBuckets.
Index turns_of(double mass) { return static_cast<Index>(mass * (kBuckets / kCarbon)); }

Index bucket_of(Index turn, Index bonds) { return (bonds & 1) * kBuckets + turn % kBuckets; }

}  // namespace

CoreTable::CoreTable(const Cores& cores)
    : elements_(cores.counts.columns),
      hydrogen_(cores.masses[1]),
      most_(elements_),
      bucket_starts_(2 * kBuckets + 1) {
  const auto bucket = [](const Entry& entry) {
    return bucket_of(turns_of(entry.mass), entry.bonds);
  };
  std::vector<Entry> unsorted;
  for (Index core = 0; core < cores.counts.rows; ++core) {
    Entry& entry = unsorted.emplace_back(Entry{0, static_cast<std::int32_t>(core), 2});
    for (Index element = 2; element < elements_; ++element) {
      const std::uint8_t count = cores.counts(core, element);
      entry.mass += count * cores.masses[element];
      entry.bonds += count * static_cast<std::int32_t>(cores.valences[element] - 2);
      most_[element] = std::max(most_[element], count);
    }
    least_load_ = std::min(least_load_, entry.load());
    compositions_.emplace_back(cores.counts, core);
    ++bucket_starts_[bucket(entry) + 1];
  }
  std::partial_sum(bucket_starts_.begin(), bucket_starts_.end(), bucket_starts_.begin());
  entries_.resize(unsorted.size());
  std::vector<std::int32_t> next = bucket_starts_;
  for (const Entry& entry : unsorted) entries_[next[bucket(entry)]++] = entry;
  for (Index place = 0; place < 2 * kBuckets; ++place) {
    std::ranges::sort(entries_.begin() + bucket_starts_[place],
                      entries_.begin() + bucket_starts_[place + 1], {}, &Entry::load);
  }
}

void CoreTable::find(const CoreQuery& query, Index ion, std::vector<Match>& matches) const {
  const Index row = query.ceilings.rows == 1 ? 0 : ion, most_carbons = query.ceilings(row, 0);
  const double width = query.width[ion];
  const auto scan = [&](Index bucket, Index hydrogens, double rest, double most_load) {
    const Entry* end = entries_.data() + bucket_starts_[bucket + 1];
    for (const Entry* entry = entries_.data() + bucket_starts_[bucket];
         entry != end && entry->load() <= most_load; ++entry) {
      const double skeleton = rest - entry->mass;
      const auto carbons = static_cast<Index>(skeleton * (1 / kCarbon) + 0.5);
      const double excess = skeleton - kCarbon * static_cast<double>(carbons);
      const Index bonds = entry->bonds + 2 * carbons - hydrogens;
      // One branch, where five would each be hard to foresee.
      if ((std::abs(excess) <= width) & (carbons >= 0) & (carbons <= most_carbons) &
          (bonds >= query.least_bonds) & (bonds <= query.most_bonds)) {
        matches.push_back({entry->core, static_cast<std::uint8_t>(carbons),
                           static_cast<std::uint8_t>(hydrogens), excess});
      }
    }
  };

  for (Index hydrogens = 0; hydrogens <= query.ceilings(row, 1); ++hydrogens) {
    const double rest = query.mass[ion] - static_cast<double>(hydrogens) * hydrogen_;
    // A core with a higher load leaves too few carbons to hold the hydrogens.
    const double most_load = rest + width + kLoadSlack -
                             kCarbon / 2 * static_cast<double>(hydrogens + query.least_bonds);
    if (rest + width < 0 || most_load < least_load_) break;
    const Index first = turns_of(std::max(rest - width, 0.0));
    const Index last = std::min(turns_of(rest + width), first + kBuckets - 1);
    for (Index turn = first; turn <= last; ++turn) {
      scan(bucket_of(turn, hydrogens), hydrogens, rest, most_load);
      if (!query.closed_shell) scan(bucket_of(turn, hydrogens + 1), hydrogens, rest, most_load);
    }
  }
}

void CoreTable::keep_first_inside(const CoreQuery& query, Index ion,
                                  std::vector<Match>& matches) const {
  const Composition ceiling(query.ceilings, query.ceilings.rows == 1 ? 0 : ion);
  if (!Composition({most_.data(), 1, elements_, elements_, 1}, 0).fits_inside(ceiling)) {
    std::erase_if(matches, [&](const Match& match) {
      return !compositions_[match.core].fits_inside(ceiling);
    });
  }
  if (std::ssize(matches) <= query.most) return;
  std::ranges::nth_element(matches, matches.begin() + query.most, {},
                           [](const Match& match) { return match.core << 8 | match.hydrogens; });
  matches.resize(query.most);
}

CoreMatches CoreTable::search(const CoreQuery& query, Executor& executor) const {
  const Index ions = std::ssize(query.mass), tasks = (ions + kIonsPerTask - 1) / kIonsPerTask;
  CoreMatches found{std::vector<Index>(ions + 1), {}, {}, {}};
  std::vector<std::vector<Match>> by_task(tasks);
  executor.parallel_for(tasks, [&](Index task, int) {
    std::vector<Match> matches;
    for (Index ion = task * kIonsPerTask; ion < std::min(ions, (task + 1) * kIonsPerTask); ++ion) {
      matches.clear();
      find(query, ion, matches);
      keep_first_inside(query, ion, matches);
      by_task[task].insert(by_task[task].end(), matches.begin(), matches.end());
      found.offsets[ion + 1] = std::ssize(matches);
    }
  });

  std::partial_sum(found.offsets.begin(), found.offsets.end(), found.offsets.begin());
  found.counts.resize(found.offsets.back() * elements_ + kMaxElements);
  found.excess.reserve(found.offsets.back());
  found.core.reserve(found.offsets.back());
  std::uint8_t* counts = found.counts.data();
  for (const std::vector<Match>& matches : by_task) {
    for (std::size_t place = 0; place < matches.size(); ++place) {
      const Match& match = matches[place];
      __builtin_prefetch(
          &compositions_[matches[std::min(place + kFetchedAhead, matches.size() - 1)].core]);
      compositions_[match.core].write(counts);
      counts[0] = match.carbons;
      counts[1] = match.hydrogens;
      counts += elements_;
      found.excess.push_back(match.excess);
      found.core.push_back(match.core);
    }
  }
  found.counts.resize(found.offsets.back() * elements_);
  return found;
}

}  // namespace mzkern::link
