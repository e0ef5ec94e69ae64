#include "formula/table.hpp"

#include <bit>
#include <limits>
#include <numeric>

namespace mzkern::formula {
namespace {

constexpr int kKeyBits = 63;
// Ends each level. No probe reaches it, because a residue is less than the pivot's mass.
constexpr Key kEndKey = std::numeric_limits<Key>::max();
// A level this small has next to nothing in any window, so a smaller one would spare nothing.
constexpr Index kSmallestLevel = 256;

struct Combinations {
  std::vector<Mass> masses;
  CodeList codes;
};

// Starts from no atoms. For each element in turn, adds one atom to all that got the last one.
Combinations combine(const Plan& plan, const Layout& layout) {
  std::vector<Word> code(layout.words, 0);
  Combinations all{{0}, CodeList(layout.words)};
  all.codes.append({code.data(), layout.words, 1, 1});

  std::vector<Index> parents;
  std::vector<Word> grown;
  for (const int index : plan.tabulated) {
    const Element& element = plan.elements[index];
    const Field& field = layout.fields[index];
    Index newest = 0;
    for (std::int64_t count = 1; count <= element.most; ++count) {
      const Index end = all.codes.size();
      parents.clear();
      for (Index entry = newest; entry < end; ++entry) {
        if (all.masses[entry] + element.mass > plan.ceiling) continue;
        parents.push_back(entry);
        all.masses.push_back(all.masses[entry] + element.mass);
      }
      grown.clear();
      for (int word = 0; word < layout.words; ++word) {
        const Word* plane = all.codes.from(0).plane(word);
        const Word atom = word == field.word ? field.one() : 0;
        for (const Index parent : parents) grown.push_back(plane[parent] + atom);
      }
      all.codes.append({grown.data(), layout.words, std::ssize(parents), std::ssize(parents)});
      newest = end;
    }
  }
  return all;
}

int bits_of(std::int64_t value) {
  return static_cast<int>(std::bit_width(static_cast<std::uint64_t>(value)));
}

}  // namespace

Table::Table(const Plan& plan, const Layout& layout)
    : words_(layout.words),
      quotient_bits_(kKeyBits - bits_of(plan.elements[plan.pivot].mass)),
      most_pivots_(plan.elements[plan.pivot].most) {
  const Modulus pivot(plan.elements[plan.pivot].mass);
  const Field& pivot_field = layout.fields[plan.pivot];

  Combinations all = combine(plan, layout);
  const Codes codes = all.codes.from(0);
  std::vector<Key>& keys = all.masses;  // each mass gives way to its key
  for (Index entry = 0; entry < codes.size; ++entry) {
    const auto [quotient, residue] = pivot.divide(all.masses[entry]);
    keys[entry] = key_of(residue, quotient);
    codes.plane(pivot_field.word)[entry] -= static_cast<Word>(quotient) * pivot_field.one();
    top_quotient_ = std::max(top_quotient_, quotient);
  }

  lay_out_levels(keys, pivot.mass());
  index_level(levels_[0], keys.data());
  sort_into_first_level(keys, codes);
  for (std::size_t level = 1; level < levels_.size(); ++level) {
    copy_light_entries(levels_[level - 1], levels_[level]);
    index_level(levels_[level], keys_.data() + levels_[level].first_entry);
  }
  for (const Level& level : levels_) {
    const Index end = level.first_entry + level.entries;
    std::fill_n(keys_.data() + end, kWidestVector, kEndKey);
    for (int word = 0; word < words_; ++word) {
      std::fill_n(codes_.data() + word * keys_.size() + end, kWidestVector, 0);
    }
  }
}

std::size_t Table::bytes() const {
  return (keys_.size() + codes_.size()) * sizeof(Word) +
         bucket_starts_.size() * sizeof(std::int32_t) + level_of_.size();
}

void Table::lay_out_levels(const std::vector<Key>& keys, Mass pivot_mass) {
  std::vector<Index> entries_up_to(top_quotient_ + 1, 0);
  for (const Key key : keys) ++entries_up_to[key & quotient_mask()];
  std::partial_sum(entries_up_to.begin(), entries_up_to.end(), entries_up_to.begin());

  Index all_entries = 0, all_buckets = 0;
  level_of_.resize(top_quotient_ + 1);
  for (std::int64_t quotient = top_quotient_; quotient >= 0; --quotient) {
    const Index entries = entries_up_to[quotient];
    if (levels_.empty() ||
        (levels_.back().entries > kSmallestLevel && 2 * entries <= levels_.back().entries)) {
      const int shift = kKeyBits - std::max(bits_of(entries) - 1, 0);  // two entries a bucket
      const Index buckets = (key_of(pivot_mass - 1, quotient_mask()) >> shift) + 1;
      levels_.push_back({quotient, all_entries, entries, all_buckets, buckets, shift});
      all_entries += entries + kWidestVector;
      all_buckets += buckets + 1;
    }
    level_of_[quotient] = static_cast<std::uint8_t>(levels_.size() - 1);
  }
  bucket_starts_.assign(all_buckets, 0);
  keys_ = Buffer<Key>(all_entries);
  codes_ = Buffer<Word>(all_entries * words_);
}

// Notes where each bucket starts. The level's keys may come in any order.
void Table::index_level(const Level& level, const Key* keys) {
  std::int32_t* starts = bucket_starts_.data() + level.first_bucket;
  starts[0] = static_cast<std::int32_t>(level.first_entry);
  for (Index entry = 0; entry < level.entries; ++entry) {
    ++starts[(keys[entry] >> level.bucket_shift) + 1];
  }
  std::partial_sum(starts, starts + level.buckets + 1, starts);
}

void Table::sort_into_first_level(const std::vector<Key>& keys, Codes codes) {
  const Level& level = levels_[0];
  std::vector<std::int32_t> next(bucket_starts_.begin(), bucket_starts_.begin() + level.buckets);
  for (Index entry = 0; entry < level.entries; ++entry) {
    const Index place = next[keys[entry] >> level.bucket_shift]++;
    keys_[place] = keys[entry];
    for (int word = 0; word < words_; ++word) {
      codes_[word * keys_.size() + place] = codes.plane(word)[entry];
    }
  }
}

// Keeps the order. That is also bucket order, since a smaller level's buckets join larger ones'.
void Table::copy_light_entries(const Level& from, const Level& to) {
  Index place = to.first_entry;
  for (Index entry = from.first_entry; entry < from.first_entry + from.entries; ++entry) {
    keys_[place] = keys_[entry];
    for (int word = 0; word < words_; ++word) {
      codes_[word * keys_.size() + place] = codes_[word * keys_.size() + entry];
    }
    place += (keys_[entry] & quotient_mask()) <= to.top_quotient;
  }
}

}  // namespace mzkern::formula
