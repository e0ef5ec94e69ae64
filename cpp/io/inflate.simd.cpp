#include "io/inflate.hpp"

#include <algorithm>

#include "io/huffman.hpp"

namespace mzkern::MZKERN_ISA::deflate {
namespace {

constexpr int kLetters = 288, kDistances = 32, kLengthSymbols = 19;

// Literals, the end of a block, and the lengths of matches.
constexpr auto kLetterMeanings = [] {
  std::array<Entry, kLetters> meanings{};
  for (unsigned byte = 0; byte < 256; ++byte) meanings[byte] = kLiteral | entry_of(byte, 0);
  meanings[256] = kEndOfBlock;
  for (unsigned i = 0, length = 3; i < 28; ++i) {
    const unsigned extra = i < 8 ? 0 : i / 4 - 1;
    meanings[257 + i] = entry_of(length, extra);
    length += 1 << extra;
  }
  meanings[285] = entry_of(258, 0);
  meanings[286] = meanings[287] = kInvalid;
  return meanings;
}();

constexpr auto kDistanceMeanings = [] {
  std::array<Entry, kDistances> meanings{};
  for (unsigned i = 0, distance = 1; i < 30; ++i) {
    const unsigned extra = i < 4 ? 0 : i / 2 - 1;
    meanings[i] = entry_of(distance, extra);
    distance += 1 << extra;
  }
  meanings[30] = meanings[31] = kInvalid;
  return meanings;
}();

// Writes up to 7 bytes too many.
MZKERN_INLINE void copy_match(std::uint8_t* out, std::size_t distance, unsigned length) {
  const auto copy_word = [](std::uint8_t* to, const std::uint8_t* from) {
    std::uint64_t word;
    std::memcpy(&word, from, 8);
    std::memcpy(to, &word, 8);
  };
  // A word is right as far as the distance, which most matches in numbers do not exceed.
  copy_word(out, out - distance);
  for (std::size_t done = std::min<std::size_t>(distance, 8); done < length;) {
    distance *= distance < 8 ? 2 : 1;  // the pattern is there twice by now
    copy_word(out + done, out + done - distance);
    done += std::min<std::size_t>(distance, 8);
  }
}

// Collects the entries of the symbols that have a code.
template <std::size_t Symbols>
class Lengths {
 public:
  MZKERN_INLINE void add(Entry meaning, unsigned length) {
    entries_[size_] = meaning | length;
    size_ += length != 0;
  }
  MZKERN_INLINE std::size_t size() const { return size_; }
  std::span<const Entry> used() const { return {entries_, size_}; }

 private:
  Entry entries_[Symbols + 1];
  std::size_t size_ = 0;
};

struct Codes {
  Code<11, kLetters> letters;
  Code<8, kDistances> distances;
};

const Codes& fixed_codes() {
  static const Codes fixed = [] {
    Lengths<kLetters> letters, distances;
    for (int i = 0; i < kLetters; ++i) {
      letters.add(kLetterMeanings[i], i < 144 || i >= 280 ? 8 : i < 256 ? 9 : 7);
    }
    for (const Entry meaning : kDistanceMeanings) distances.add(meaning, 5);
    Codes codes;
    codes.letters.assign(letters.used());
    codes.distances.assign(distances.used());
    return codes;
  }();
  return fixed;
}

// Reads the head of a dynamic block.
bool read_codes(Bits& stream, const std::uint8_t* in_limit, Codes& codes) {
  Bits bits = stream;
  const unsigned letters = 257 + bits.take(5), distances = 1 + bits.take(5);
  constexpr std::uint8_t kOrder[] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                     11, 4,  12, 3, 13, 2, 14, 1, 15};
  std::array<std::uint8_t, kLengthSymbols> code_lengths{};
  for (const std::uint8_t symbol : std::span(kOrder, 4 + bits.take(4))) {
    bits.refill();
    code_lengths[symbol] = bits.take(3);
  }
  Lengths<kLengthSymbols> own;
  for (unsigned i = 0; i < kLengthSymbols; ++i) own.add(entry_of(i, 0), code_lengths[i]);
  Code<7, kLengthSymbols> code;
  if (letters > 286 || distances > 30 || !code.assign(own.used())) return false;

  // One list holds the lengths of the letters and then those of the distances.
  Lengths<kLetters + kDistances> lengths;
  std::size_t used_letters = 0;
  for (unsigned done = 0, length = 0; done < letters + distances;) {
    bits.refill();
    const Entry entry = code.look_up(bits);
    if (entry & kInvalid || bits.next > in_limit) return false;
    bits.drop(code_bits(entry));
    unsigned symbol = value_of(entry), repeat = 1;
    if (symbol >= 16) {
      repeat = symbol == 18 ? 11 + bits.take(7) : 3 + bits.take(symbol - 14);
      if ((symbol == 16 && done == 0) || done + repeat > letters + distances) return false;
      if (symbol > 16) {
        done += repeat;
        length = 0;
        continue;
      }
      symbol = length;
    }
    for (length = symbol; repeat > 0; --repeat, ++done) {
      lengths.add(done < letters ? kLetterMeanings[done] : kDistanceMeanings[done - letters],
                  length);
      used_letters = done < letters ? lengths.size() : used_letters;
    }
  }
  stream = bits;
  return codes.letters.assign(lengths.used().first(used_letters)) &&
         codes.distances.assign(lengths.used().subspan(used_letters));
}

class Inflater {
 public:
  Inflater(std::span<const std::uint8_t> in, std::span<std::uint8_t> out)
      : bits_{in.data()}, in_end_(in.data() + in.size()), out_(out), next_(out.data()) {}

  // Returns the byte after the stream, or null if it is unsound or does not fill the output.
  const std::uint8_t* run() {
    for (bool is_last = false; !is_last;) {
      if (!refill()) return nullptr;
      is_last = bits_.take(1);
      const unsigned type = bits_.take(2);
      if (type == 3 || (type == 2 && !read_codes(bits_, in_end_ + 8, codes_))) return nullptr;
      if (!(type == 0 ? copy_stored() : decode_block(type == 1 ? fixed_codes() : codes_))) {
        return nullptr;
      }
    }
    return next_ == out_.data() + out_.size() ? bits_.whole_byte() : nullptr;
  }

 private:
  bool refill() {
    bits_.refill();
    return bits_.whole_byte() <= in_end_;
  }

  bool copy_stored() {
    bits_.drop(bits_.count % 8);
    const std::ptrdiff_t length = bits_.take(16), check = bits_.take(16);
    const std::uint8_t* const first = bits_.whole_byte();
    const bool fits = length <= in_end_ - first && length <= out_.data() + out_.size() - next_;
    if (length + check != 0xFFFF || !fits) return false;
    next_ = std::copy_n(first, length, next_);
    bits_ = {first + length};
    return true;
  }

  // One turn takes at most three literals and a match, so it stays within the slack.
  // Inlined, it would lose its registers to the code around it.
  [[gnu::noinline]] bool decode_block(const Codes& codes) {
    Bits bits = bits_;
    std::uint8_t *out = next_, *const first = out_.data(), *const last = first + out_.size();
    const std::uint8_t* const in_limit = in_end_ + 8;
    bits.refill();
    Entry entry = codes.letters.look_up(bits);
    // Each entry is looked up before the refill, which keeps that out of the chain of loads.
    const auto takes_literal = [&]() __attribute__((always_inline)) {
      if (!(entry & kLiteral)) return false;
      *out++ = value_of(entry);
      bits.drop(code_bits(entry));
      entry = codes.letters.look_up(bits);
      return true;
    };
    while (out <= last && bits.next <= in_limit) {
      bits.refill();
      if (takes_literal()) {
        if (takes_literal() && takes_literal()) continue;
        bits.refill();
      }
      if (entry & (kInvalid | kEndOfBlock)) [[unlikely]] {
        entry = codes.letters.search(bits.held);
        if (entry & kInvalid) return false;
        if (takes_literal()) continue;
        if (entry & kEndOfBlock) {
          bits.drop(code_bits(entry));
          bits_ = bits;
          next_ = out;
          return true;
        }
      }
      bits.drop(code_bits(entry));
      const unsigned length = value_of(entry) + bits.take(extra_bits(entry));
      entry = codes.distances.look_up(bits);
      if (entry & kInvalid) [[unlikely]] {
        if ((entry = codes.distances.search(bits.held)) & kInvalid) return false;
      }
      bits.drop(code_bits(entry));
      const std::ptrdiff_t distance = value_of(entry) + bits.take(extra_bits(entry));
      if (distance > out - first) return false;
      entry =
          codes.letters.look_up(bits);  // a refill loads all 64 bits, and a match takes at most 48
      copy_match(out, distance, length);
      out += length;
    }
    return false;
  }

  Bits bits_;
  const std::uint8_t* const in_end_;
  const std::span<std::uint8_t> out_;
  std::uint8_t* next_;
  Codes codes_;
};

// Each lane sums its own bytes, and the sums of those sums, for the weights to be applied once.
std::uint32_t adler32(std::span<const std::uint8_t> bytes) {
  constexpr std::uint64_t kModulus = 65521;
  constexpr std::size_t kWidth = kVectorBytes, kMostSteps = 4096;  // keeps lanes within 32 bits
  using Words = Vec<std::uint32_t>;
  std::uint64_t sum = 1, weighted = 0;
  while (const std::size_t steps = std::min(bytes.size() / kWidth, kMostSteps)) {
    Words sums[4] = {}, sums_of_sums[4] = {};
    for (std::size_t step = 0; step < steps; ++step) {
      const auto words = (Words)load(&bytes[step * kWidth]);
      for (int byte = 0; byte < 4; ++byte)
        sums_of_sums[byte] += sums[byte] += words >> 8 * byte & 255;
    }
    weighted += steps * kWidth * sum;
    for (std::size_t i = 0; i < kWidth; ++i) {
      sum += sums[i % 4][i / 4];
      weighted += kWidth * sums_of_sums[i % 4][i / 4] - i * sums[i % 4][i / 4];
    }
    sum %= kModulus;
    weighted %= kModulus;
    bytes = bytes.subspan(steps * kWidth);
  }
  for (const std::uint8_t byte : bytes) weighted += sum += byte;
  return weighted % kModulus << 16 | sum % kModulus;
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA::deflate

namespace mzkern::io {

template <Isa>
bool inflate(const std::uint8_t* in, std::size_t in_size, std::uint8_t* out, std::size_t size) {
  using namespace MZKERN_ISA::deflate;
  constexpr std::size_t kHeader = 2, kChecksum = 4;
  if (in_size < kHeader + kChecksum) return false;
  const bool is_deflate = (in[0] & 0x8F) == 8, needs_dictionary = in[1] & 0x20;
  if (!is_deflate || needs_dictionary || (in[0] << 8 | in[1]) % 31 != 0) return false;
  const std::uint8_t* const end = Inflater({in + kHeader, in_size - kHeader}, {out, size}).run();
  if (!end || end + kChecksum > in + in_size) return false;
  std::uint32_t stated;
  std::memcpy(&stated, end, kChecksum);
  return __builtin_bswap32(stated) == adler32({out, size});
}

template bool inflate<MZKERN_ISA::kIsa>(const std::uint8_t*, std::size_t, std::uint8_t*,
                                        std::size_t);

}  // namespace mzkern::io
