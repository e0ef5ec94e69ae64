// Every combination of the tabulated elements, ordered by its mass modulo the pivot's.
//
// An entry of mass `quotient x pivot + residue` completes a remainder of `q x pivot + r` when the
// residues agree, and then needs `q - quotient` pivot atoms. So the entries that can complete a
// remainder lie side by side, whatever their mass.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "formula/codes.hpp"
#include "formula/plan.hpp"

namespace mzkern::formula {

// An entry's residue in the high bits, and its quotient in the low ones.
using Key = std::int64_t;

// The most entries that one vector holds. Scans read whole vectors, past the end of a run.
inline constexpr int kWidestVector = 8;

// A run of entries to test. Those match whose key is within the limits, and whose quotient is
// under this one by a count that the pivot may have.
struct Probe {
  Key low, high;
  std::int64_t quotient;
  std::int32_t first, last;  // buckets at first, and entries once the probe is located

  Index size() const { return last - first; }
};

class Table {
 public:
  Table(const Plan& plan, const Layout& layout);

  // Aims at the entries with a residue from `low` to `high`, and a few around them.
  Probe aim(std::int64_t quotient, Mass low, Mass high) const {
    const Level& level = levels_[level_of_[std::min(quotient, top_quotient_)]];
    const auto bucket_of = [&](Key key) {
      return static_cast<std::int32_t>(level.first_bucket + (key >> level.bucket_shift));
    };
    const Key low_key = key_of(low, 0), high_key = key_of(high, quotient_mask());
    __builtin_prefetch(&bucket_starts_[bucket_of(low_key)]);
    return {low_key, high_key, quotient, bucket_of(low_key), bucket_of(high_key) + 1};
  }

  // A step of its own, so that the index has reached the cache by then.
  void locate(Probe& probe) const {
    probe.first = bucket_starts_[probe.first];
    probe.last = bucket_starts_[probe.last];
  }

  const Key* keys() const { return keys_.data(); }
  // The entry's quotient is already subtracted from the pivot's field, borrowing from the others.
  const Word* codes(int word) const { return codes_.data() + word * keys_.size(); }
  Key quotient_mask() const { return (Key{1} << quotient_bits_) - 1; }
  std::int64_t most_pivots() const { return most_pivots_; }
  std::size_t bytes() const;

 private:
  // Most entries are too heavy for a small remainder. So each level repeats the lighter half of
  // the one before, and a probe goes to the smallest level that has all it needs.
  struct Level {
    std::int64_t top_quotient;
    Index first_entry, entries;
    Index first_bucket, buckets;
    int bucket_shift;  // takes a key to its bucket
  };

  Key key_of(Mass residue, std::int64_t quotient) const {
    return residue << quotient_bits_ | quotient;
  }
  void lay_out_levels(const std::vector<Key>& keys, Mass pivot_mass);
  void index_level(const Level& level, const Key* keys);
  void sort_into_first_level(const std::vector<Key>& keys, Codes codes);
  void copy_light_entries(const Level& from, const Level& to);

  int words_, quotient_bits_;
  std::int64_t most_pivots_, top_quotient_ = 0;
  std::vector<Level> levels_;
  std::vector<std::uint8_t> level_of_;  // by quotient
  std::vector<std::int32_t> bucket_starts_;
  Buffer<Key> keys_;
  Buffer<Word> codes_;
};

}  // namespace mzkern::formula
