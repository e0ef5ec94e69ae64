#include "io/base64.hpp"

#include <array>
#include <cstdint>

namespace mzkern::io {
namespace {

constexpr std::uint8_t kSkipped = 0x40, kInvalid = 0x80;

constexpr auto kSixBits = [] {
  constexpr std::string_view kAlphabet =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::array<std::uint8_t, 256> table{};
  table.fill(kInvalid);
  for (std::uint8_t value = 0; value < kAlphabet.size(); ++value) table[kAlphabet[value]] = value;
  for (const char skipped : std::string_view(" \t\r\n=")) table[skipped] = kSkipped;
  return table;
}();

std::uint32_t six_bits(char character) { return kSixBits[static_cast<unsigned char>(character)]; }

}  // namespace

std::optional<std::size_t> decode_base64(std::string_view text, std::uint8_t* out) {
  const std::uint8_t* const first = out;
  const std::size_t done =
      on_active_isa([&](auto isa) { return decode_base64_vectors<isa()>(text, out); });
  text.remove_prefix(done);
  out += done / 4 * 3;
  std::uint32_t pending = 0;
  int pending_bits = 0;
  for (const char *next = text.data(), *end = next + text.size(); next != end;) {
    // Four plain characters make three bytes.
    for (; pending_bits == 0 && end - next >= 4; next += 4) {
      const auto a = six_bits(next[0]), b = six_bits(next[1]);
      const auto c = six_bits(next[2]), d = six_bits(next[3]);
      if ((a | b | c | d) >= kSkipped) break;
      const std::uint32_t group = a << 18 | b << 12 | c << 6 | d;
      for (const int shift : {16, 8, 0}) *out++ = static_cast<std::uint8_t>(group >> shift);
    }
    if (next == end) break;
    if (*next == '=') pending_bits = 0;
    const std::uint32_t value = six_bits(*next++);
    if (value == kInvalid) return std::nullopt;
    if (value == kSkipped) continue;
    pending = pending << 6 | value;
    pending_bits += 6;
    if (pending_bits >= 8) *out++ = static_cast<std::uint8_t>(pending >> (pending_bits -= 8));
  }
  return out - first;
}

}  // namespace mzkern::io
