#include "io/base64.hpp"

#include "runtime/simd.hpp"

namespace mzkern::io {

template <Isa>
std::size_t decode_base64_vectors(std::string_view text, std::uint8_t* out) {
  using namespace MZKERN_ISA;
  using Bytes = Vec<std::uint8_t>;
  using Words = Vec<std::uint32_t>;
  using Pairs = Vec<std::uint64_t>;
  std::size_t done = 0;
  for (; done + kVectorBytes <= text.size(); done += kVectorBytes) {
    const Bytes letters = load(reinterpret_cast<const std::uint8_t*>(text.data()) + done);
    const Bytes upper = letters - 'A', lower = letters - 'a', digit = letters - '0';
    Bytes bits = upper < 26 ? upper : broadcast<std::uint8_t>(0xFF);
    bits = lower < 26 ? lower + 26 : bits;
    bits = digit < 10 ? digit + 52 : bits;
    bits = letters == '+' ? broadcast<std::uint8_t>(62) : bits;
    bits = letters == '/' ? broadcast<std::uint8_t>(63) : bits;
    const auto four = (Words)bits;
    if (any((four & 0x80808080) != 0)) break;
    // Four times six bits make three bytes, and two such words make six.
    const Words three = (four << 2 & 0xFC) | (four >> 12 & 0x03) | (four << 4 & 0xF000) |
                        (four >> 10 & 0x0F00) | (four << 6 & 0xC00000) | (four >> 8 & 0x3F0000);
    const Pairs six = ((Pairs)three & 0xFFFFFF) | (Pairs)three >> 32 << 24;
    for (int lane = 0; lane < kLanesOf<Pairs>; ++lane, out += 6) {
      const std::uint64_t bytes = six[lane];
      std::memcpy(out, &bytes, sizeof bytes);
    }
  }
  return done;
}

template std::size_t decode_base64_vectors<MZKERN_ISA::kIsa>(std::string_view, std::uint8_t*);

}  // namespace mzkern::io
