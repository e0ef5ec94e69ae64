// Gives each distinct 64-bit key a number. The keys must be well mixed already.
#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::annotation {

class KeyTable {
 public:
  static constexpr std::int32_t kAbsent = -1;

  explicit KeyTable(Index expected = 0) { resize(expected); }

  std::int32_t size() const { return size_; }

  void prefetch(std::uint64_t key) const { __builtin_prefetch(&slots_[home(key)]); }

  std::int32_t find(std::uint64_t key) const { return slots_[place(key)].number; }

  // Returns the key's number, which is `number` if it is new.
  std::int32_t insert(std::uint64_t key, std::int32_t number) {
    if (2 * (size_ + Index{1}) > std::ssize(slots_)) resize(2 * Index{size_});
    Slot& slot = slots_[place(key)];
    if (slot.number == kAbsent) slot = {key, number}, ++size_;
    return slot.number;
  }

 private:
  struct [[gnu::packed]] Slot {
    std::uint64_t key = 0;
    std::int32_t number = kAbsent;
  };

  std::size_t home(std::uint64_t key) const { return key >> shift_; }

  std::size_t place(std::uint64_t key) const {
    std::size_t at = home(key);
    while (slots_[at].number != kAbsent && slots_[at].key != key)
      at = (at + 1) & (slots_.size() - 1);
    return at;
  }

  void resize(Index keys) {
    std::vector<Slot> old(std::bit_ceil(static_cast<std::size_t>(2 * keys + 16)));
    old.swap(slots_);
    shift_ = std::countl_zero(static_cast<std::uint64_t>(slots_.size() - 1));
    for (const Slot& slot : old) {
      if (slot.number != kAbsent) slots_[place(slot.key)] = slot;
    }
  }

  std::vector<Slot> slots_;
  int shift_ = 0;
  std::int32_t size_ = 0;
};

}  // namespace mzkern::annotation
