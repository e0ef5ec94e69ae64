#include "io/base64.hpp"

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using Words = Vec<std::uint32_t>;

// Makes three bytes of the four times six bits in each word. May write 8 bytes more.
MZKERN_INLINE void pack(Words four, std::uint8_t* out) {
#if defined(__AVX2__)
  const __m256i order = _mm256_broadcastsi128_si256(
      _mm_setr_epi8(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, -1, -1, -1, -1));
  const __m256i without_gaps = _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 3, 7);
  __m256i parts[sizeof four / sizeof(__m256i)];
  std::memcpy(parts, &four, sizeof four);
  for (const __m256i part : parts) {
    const __m256i twelve = _mm256_maddubs_epi16(part, _mm256_set1_epi16(0x0140));
    const __m256i three = _mm256_madd_epi16(twelve, _mm256_set1_epi32(0x00011000));
    const __m256i bytes =
        _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(three, order), without_gaps);
    std::memcpy(out, &bytes, sizeof bytes);
    out += 24;
  }
#else
  using Pairs = Vec<std::uint64_t>;
  const Words three = (four << 2 & 0xFC) | (four >> 12 & 0x03) | (four << 4 & 0xF000) |
                      (four >> 10 & 0x0F00) | (four << 6 & 0xC00000) | (four >> 8 & 0x3F0000);
  const Pairs six = ((Pairs)three & 0xFFFFFF) | (Pairs)three >> 32 << 24;
  for (int lane = 0; lane < kLanesOf<Pairs>; ++lane, out += 6) {
    const std::uint64_t bytes = six[lane];
    std::memcpy(out, &bytes, sizeof bytes);
  }
#endif
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::io {

template <Isa>
std::size_t decode_base64_vectors(std::string_view text, std::uint8_t* out) {
  using namespace MZKERN_ISA;
  using Bytes = Vec<std::uint8_t>;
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
    pack(four, out + done / 4 * 3);
  }
  return done;
}

template std::size_t decode_base64_vectors<MZKERN_ISA::kIsa>(std::string_view, std::uint8_t*);

}  // namespace mzkern::io
