// Finds a number by a well-mixed 64-bit key, among so many that the cache cannot hold them.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/matrix.hpp"

namespace mzkern::annotation {

// A key's upper half picks its slot, and the lower half is kept to know it by, so that a look-up
// mistakes one key for another about once in a billion times.
class KeyTable {
 public:
  static constexpr std::int32_t kAbsent = -1;

  // It takes at most `capacity` keys.
  explicit KeyTable(Index capacity)
      : slots_(capacity + capacity / 2 + 1), sieve_(capacity / kKeysPerWord + 1) {}

  // False for nearly all absent keys. It reads a table that is a twelfth of the size.
  bool may_hold(std::uint64_t key) const {
    return (sieve_[home(key, sieve_.size())] & bits_of(key)) == bits_of(key);
  }

  void prefetch(std::uint64_t key) const { __builtin_prefetch(&slots_[home(key, slots_.size())]); }

  std::int32_t find(std::uint64_t key) const { return slots_[place(key)].number; }

  // Returns the key's number, which is `number` if it is new.
  std::int32_t insert(std::uint64_t key, std::int32_t number) {
    sieve_[home(key, sieve_.size())] |= bits_of(key);
    Slot& slot = slots_[place(key)];
    if (slot.number == kAbsent) slot = {static_cast<std::uint32_t>(key), number};
    return slot.number;
  }

 private:
  static constexpr Index kKeysPerWord = 8;

  struct Slot {
    std::uint32_t mark = 0;
    std::int32_t number = kAbsent;
  };

  static std::size_t home(std::uint64_t key, std::size_t size) { return (key >> 32) * size >> 32; }

  static std::uint64_t bits_of(std::uint64_t key) {
    return std::uint64_t{1} << (key >> 26 & 63) | std::uint64_t{1} << (key >> 20 & 63);
  }

  std::size_t place(std::uint64_t key) const {
    std::size_t at = home(key, slots_.size());
    while (slots_[at].number != kAbsent && slots_[at].mark != static_cast<std::uint32_t>(key)) {
      if (++at == slots_.size()) at = 0;
    }
    return at;
  }

  std::vector<Slot> slots_;
  std::vector<std::uint64_t> sieve_;
};

}  // namespace mzkern::annotation
