// The bit stream and the prefix codes of DEFLATE. For *.simd.cpp files only.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <span>

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA::deflate {

static_assert(std::endian::native == std::endian::little);

// Reads bits from the least significant on. A refill looks 8 bytes ahead, whatever is there.
struct Bits {
  const std::uint8_t* next;
  std::uint64_t held = 0;
  unsigned count = 0;

  // Leaves at least 56 bits.
  MZKERN_INLINE void refill() {
    std::uint64_t word;
    std::memcpy(&word, next, sizeof word);
    held |= word << count;
    next += (63 - count) >> 3;
    count |= 56;
  }
  MZKERN_INLINE unsigned peek(unsigned bits) const { return held & ((1u << bits) - 1); }
  MZKERN_INLINE void drop(unsigned bits) {
    held >>= bits & 63;
    count -= bits;
  }
  MZKERN_INLINE unsigned take(unsigned bits) {
    const unsigned value = peek(bits);
    drop(bits);
    return value;
  }
  // The first byte of which no bit was taken.
  const std::uint8_t* whole_byte() const { return next - count / 8; }
};

// An entry of a table, from the low byte up: the length of its code, the number of extra bits with
// the flags, and in the high half its value.
using Entry = std::uint32_t;
inline constexpr Entry kLiteral = 1 << 15, kEndOfBlock = 1 << 14, kInvalid = 1 << 13;

constexpr Entry entry_of(unsigned value, unsigned extra_bits) {
  return value << 16 | extra_bits << 8;
}
MZKERN_INLINE unsigned code_bits(Entry entry) { return entry & 0xFF; }
MZKERN_INLINE unsigned extra_bits(Entry entry) { return entry >> 8 & 0xF; }
MZKERN_INLINE unsigned value_of(Entry entry) { return entry >> 16; }

inline constexpr int kLongestCode = 15;

// A canonical code. Codes of up to TableBits take one look; the rare longer ones are searched for.
template <int TableBits, int Symbols>
class Code {
 public:
  // Returns false if the lengths claim more codes than there are, or leave some of several unused.
  // `used` has the entries of the symbols that have a code, in the order of the symbols.
  bool assign(std::span<const Entry> used) {
    counts_ = {};
    for (const Entry entry : used) ++counts_[code_bits(entry)];
    std::array<std::uint16_t, kLongestCode + 1> place{};
    int free = 1;
    for (int length = 1, first = 0; length <= kLongestCode; first += counts_[length++]) {
      place[length] = first;
      if ((free = 2 * free - counts_[length]) < 0) return false;
    }
    if (free > 0 && used.size() > 1) return false;
    for (const Entry entry : used) sorted_[place[code_bits(entry)]++] = entry;
    fill_table();
    return true;
  }

  // kInvalid stands for a long code too, so that one test sets both aside.
  MZKERN_INLINE Entry look_up(const Bits& bits) const { return table_[bits.peek(TableBits)]; }

  [[gnu::noinline]] Entry search(std::uint64_t bits) const {
    for (int length = 1, rank = 0, first = 0; length <= kLongestCode; ++length, bits >>= 1) {
      rank = 2 * rank + static_cast<int>(bits & 1);
      if (rank < counts_[length]) return sorted_[first + rank];
      rank -= counts_[length];
      first += counts_[length];
    }
    return kInvalid;
  }

 private:
  // The stream holds codes backwards, so a table for one more bit starts as two copies of the last.
  void fill_table() {
    static constexpr auto kReversed = [] {
      std::array<std::uint16_t, 1 << TableBits> reversed{};
      for (int i = 1; i < 1 << TableBits; ++i) {
        reversed[i] = reversed[i / 2] / 2 | (i & 1) << (TableBits - 1);
      }
      return reversed;
    }();
    table_[0] = kInvalid;
    const Entry* next = sorted_.data();
#pragma GCC unroll 16
    for (int length = 1, code = 0; length <= TableBits; ++length) {
      const int half = 1 << (length - 1), step = 1 << (TableBits - length);
      std::memcpy(&table_[half], &table_[0], half * sizeof(Entry));
      for (const Entry* end = next + counts_[length]; next != end; code += step) {
        table_[kReversed[code]] = *next++;
      }
    }
  }

  alignas(64) std::array<Entry, 1 << TableBits> table_;
  std::array<Entry, Symbols> sorted_;
  std::array<std::uint16_t, kLongestCode + 1> counts_;
};

}  // namespace mzkern::MZKERN_ISA::deflate
