#include "link/coelution.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

namespace mzkern::link {
namespace {

constexpr Index kQueriesPerTask = 4096;
constexpr Index kParts = 64;

Index clamped(double place, Index size) {
  return static_cast<Index>(std::clamp(place, 0.0, static_cast<double>(size - 1)));
}

}  // namespace

CoelutionIndex::CoelutionIndex(const TimedPeaks& peaks, double reach) : reach_(reach) {
  const Index count = std::ssize(peaks.mz);
  if (count > 0) {
    const auto [first, last] = std::ranges::minmax(peaks.rt);
    // A query then reads one slot or two.
    slots_ = clamped((last - first) / (2 * reach), count) + 1;
    bins_ = 2 * count / slots_;
    first_rt_ = first;
    slots_per_minute_ = last > first ? static_cast<double>(slots_) / (last - first) : 0;
    parts_per_da_ = static_cast<double>(bins_ * kParts) / std::max(std::ranges::max(peaks.mz), 1.0);
  }
  const auto cell_of = [&](Index peak) {
    return slot_of(peaks.rt[peak]) * bins_ + part_of(peaks.mz[peak]) / kParts;
  };
  cell_starts_.resize(slots_ * bins_ + 1);
  for (Index peak = 0; peak < count; ++peak) ++cell_starts_[cell_of(peak) + 1];
  std::partial_sum(cell_starts_.begin(), cell_starts_.end(), cell_starts_.begin());
  entries_.resize(count);
  occupied_.resize(slots_ * bins_);
  std::vector<Index> next = cell_starts_;
  for (Index peak = 0; peak < count; ++peak) {
    entries_[next[cell_of(peak)]++] = {peaks.mz[peak], peaks.rt[peak], peaks.area[peak], peak};
    occupied_[cell_of(peak)] |= std::uint64_t{1} << part_of(peaks.mz[peak]) % kParts;
  }
}

Index CoelutionIndex::slot_of(double rt) const {
  return clamped((rt - first_rt_) * slots_per_minute_, slots_);
}

Index CoelutionIndex::part_of(double mz) const {
  return clamped(mz * parts_per_da_, bins_ * kParts);
}

// Parts are counted through all slots. Across several bins, this does not look.
bool CoelutionIndex::is_vacant(Index first_part, Index last_part) const {
  const std::uint64_t bin = occupied_[first_part / kParts] >> first_part % kParts;
  return first_part / kParts == last_part / kParts &&
         first_part + std::countr_zero(bin) > last_part;
}

std::vector<Index> CoelutionIndex::strongest(std::span<const double> mz,
                                             std::span<const double> width,
                                             std::span<const double> rt, Executor& executor) const {
  const auto find = [&](Index query) {
    const double low = mz[query] - width[query], high = mz[query] + width[query];
    const double early = rt[query] - reach_, late = rt[query] + reach_;
    const Index first_part = part_of(low), last_part = part_of(high);
    const Index first_bin = first_part / kParts, last_bin = last_part / kParts;
    const Entry* best = nullptr;
    for (Index slot = slot_of(early), last = slot_of(late); slot <= last; ++slot) {
      const Index before = slot * bins_ * kParts;
      if (is_vacant(before + first_part, before + last_part)) continue;
      const Index* starts = &cell_starts_[slot * bins_];
      for (Index place = starts[first_bin]; place < starts[last_bin + 1]; ++place) {
        const Entry& entry = entries_[place];
        if (entry.mz < low || entry.mz > high || entry.rt < early || entry.rt > late) continue;
        if (!best || entry.area > best->area ||
            (entry.area == best->area && entry.peak < best->peak)) {
          best = &entry;
        }
      }
    }
    return best ? best->peak : -1;
  };

  const Index queries = std::ssize(mz);
  std::vector<Index> found(queries);
  executor.parallel_for((queries + kQueriesPerTask - 1) / kQueriesPerTask, [&](Index task, int) {
    const Index end = std::min(queries, (task + 1) * kQueriesPerTask);
    for (Index query = task * kQueriesPerTask; query < end; ++query) found[query] = find(query);
  });
  return found;
}

}  // namespace mzkern::link
