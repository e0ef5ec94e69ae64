#include "formula/loops.hpp"

#include <algorithm>
#include <array>

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace formula;

using Words = Vec<Word>;
using Keys = Vec<Key>;
constexpr int kWidth = kLanes<Word>;
constexpr unsigned kEveryLane = (1u << kWidth) - 1;
static_assert(kWidth <= kWidestVector);

MZKERN_INLINE int count_lanes(unsigned lanes) {
  // The baseline has no instruction for it.
  return kWidth == 2 ? static_cast<int>(lanes - (lanes >> 1)) : __builtin_popcount(lanes);
}

// Stores the chosen lanes side by side. May overwrite a whole vector.
MZKERN_INLINE void store_chosen(Word* out, Words words, unsigned lanes) {
#if defined(__AVX512F__)
  store(out, (Words)_mm512_maskz_compress_epi64(static_cast<__mmask8>(lanes), (__m512i)words));
#elif defined(__AVX2__)
  static constexpr auto kShuffles = [] {
    std::array<std::array<int, 2 * kWidth>, kEveryLane + 1> shuffles{};
    for (unsigned chosen = 0; chosen <= kEveryLane; ++chosen) {
      for (int half = 0, place = 0; half < 2 * kWidth; ++half) {
        if (chosen >> half / 2 & 1) shuffles[chosen][place++] = half;
      }
    }
    return shuffles;
  }();
  const auto shuffle = (__m256i)load(kShuffles[lanes].data());
  store(out, (Words)_mm256_permutevar8x32_epi32((__m256i)words, shuffle));
#else
  for (int lane = 0; lane < kWidth; ++lane) {
    *out = words[lane];
    out += lanes >> lane & 1;
  }
#endif
}

// The lanes that are negative. Differences are tested this way because the baseline cannot
// compare 64-bit integers.
MZKERN_INLINE unsigned negative_lanes(Keys values) {
#if defined(__x86_64__)
  return lane_bits(values);
#else
  return lane_bits(values < 0);
#endif
}

// Runs are short and far apart, so the processor cannot foresee them. They are fetched this many
// probes ahead, up to a length at which its own prefetcher has taken over.
constexpr Index kProbesAhead = 3;
constexpr Index kEntriesAhead = 256;
constexpr Index kLineEntries = 64 / sizeof(Word);

// Calls visit(probe, entry, lanes) for each vector of each probe's run, with the lanes that match.
// `also_read` is a column of the table that `visit` reads, or null.
template <class Visit>
MZKERN_INLINE void scan(const Table& table, std::span<const Probe> probes, const Word* also_read,
                        Visit visit) {
  const Key* keys = table.keys();
  const Key quotient_mask = table.quotient_mask(), most_pivots = table.most_pivots();
  const auto prefetch = [&](const Probe& probe) __attribute__((always_inline)) {
    const Index end = std::min<Index>(probe.last + kLineEntries, probe.first + kEntriesAhead);
    for (Index entry = probe.first; entry < end; entry += kLineEntries) {
      __builtin_prefetch(keys + entry);
      if (also_read) __builtin_prefetch(also_read + entry);
    }
  };

  const Index size = std::ssize(probes);
  for (Index index = -kProbesAhead; index < size; ++index) {
    if (index + kProbesAhead < size) prefetch(probes[index + kProbesAhead]);
    if (index < 0) continue;
    const auto [low, high, quotient, first, last] = probes[index];
    Index entry = first;
    do {  // an empty run is tested too: that matches nothing, and spares a branch
      const Keys key = load(keys + entry);
      const Keys pivots = quotient - (key & quotient_mask);
      const Keys margins = (key - low) | (high - key) | pivots | (most_pivots - pivots);
      visit(index, entry, negative_lanes(margins) ^ kEveryLane);
      entry += kWidth;
    } while (entry < last);
  }
}

// Sums wrap around rather than overflow: lanes past the last code hold anything.
MZKERN_INLINE Words value_of(const LinearForm& form, const Codes& codes, Index row) {
  Words sum = broadcast(static_cast<Word>(form.constant));
  for (const auto& [field, weight] : form.terms) {
    const Words counts = load(codes.plane(field.word) + row) >> field.shift & field.mask;
    sum += counts * static_cast<Word>(weight);
  }
  return sum;
}

// Writes one vector of counts for each code, `stride` apart.
void unpack_columns(std::span<const Field> fields, std::int32_t multiplier,
                    const std::int32_t* constants, Codes codes, std::int32_t* out, Index stride) {
  using Counts = Vec<std::int32_t, kWidth>;
  Keys words{};
  Words shifts{}, masks{};
  Counts least{};
  for (int lane = 0; lane < std::ssize(fields); ++lane) {
    words[lane] = fields[lane].word;
    shifts[lane] = fields[lane].shift;
    masks[lane] = fields[lane].mask;
    least[lane] = constants[lane];
  }
  const int first_word = fields.front().word, last_word = fields.back().word;
  for (Index row = 0; row < codes.size; ++row) {
    Words packed = broadcast(codes.plane(first_word)[row]);
    for (int word = first_word + 1; word <= last_word; ++word) {
      packed = words == word ? broadcast(codes.plane(word)[row]) : packed;
    }
    const Counts counts = __builtin_convertvector(packed >> shifts & masks, Counts);
    store(out + row * stride, counts * multiplier + least);
  }
}

// Rows to work on at a time, so that their sums and results stay in the first-level cache.
constexpr Index kRowsAtOnce = 256;

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::formula {

using namespace MZKERN_ISA;

template <Isa isa>
Index Loops<isa>::count_matches(const Table& table, std::span<const Probe> probes) {
  Index matches = 0;
  scan(table, probes, nullptr,
       [&](Index, Index, unsigned lanes) { matches += count_lanes(lanes); });
  return matches;
}

template <Isa isa>
Index Loops<isa>::write_matches(const Table& table, std::span<const Probe> probes, int word,
                                const Word* bases, Word* out) {
  const Word* codes = table.codes(word);
  Word* end = out;
  scan(table, probes, codes, [&](Index probe, Index entry, unsigned lanes) {
    store_chosen(end, load(codes + entry) + bases[probe], lanes);
    end += count_lanes(lanes);
  });
  return end - out;
}

template <Isa isa>
Index Loops<isa>::exclude(std::span<const Check> checks, Codes codes) {
  Index kept = 0;
  for (Index row = 0; row < codes.size; row += kWidth) {
    const unsigned present = kEveryLane >> std::max<Index>(row + kWidth - codes.size, 0);
    unsigned excluded = present;
    for (auto check = checks.begin(); check != checks.end() && excluded != 0; ++check) {
      const Words value = value_of(check->form, codes, row);
      excluded &= negative_lanes((Keys)(check->test == Test::odd ? value << 63 : -value));
    }
    const unsigned lanes = present ^ excluded;
    for (int word = 0; word < codes.words; ++word) {
      store_chosen(codes.plane(word) + kept, load(codes.plane(word) + row), lanes);
    }
    kept += count_lanes(lanes);
  }
  return kept;
}

template <Isa isa>
void Loops<isa>::evaluate(const LinearForm& form, double divisor, Codes codes, double* out) {
  for (Index first = 0; first < codes.size; first += kRowsAtOnce) {
    const Index rows = std::min(kRowsAtOnce, codes.size - first);
    std::int64_t sums[kRowsAtOnce];
    std::fill_n(sums, rows, form.constant);
    for (const auto [field, weight] : form.terms) {
      const Word* words = codes.plane(field.word) + first;
      for (Index row = 0; row < rows; ++row) {
        sums[row] += static_cast<std::int64_t>(words[row] >> field.shift & field.mask) * weight;
      }
    }
    for (Index row = 0; row < rows; ++row) {
      out[first + row] = static_cast<double>(sums[row]) / divisor;
    }
  }
}

// A vector holds neighbouring columns of one row. A row's last vector spills into the next row,
// so vectors are written from right to left, into a tile that has room for the last spill.
template <Isa isa>
void Loops<isa>::unpack(std::span<const Field> fields, std::int32_t multiplier,
                        const std::int32_t* constants, Codes codes, std::int32_t* out) {
  const Index width = std::ssize(fields);
  const Buffer<std::int32_t> tile(kRowsAtOnce * width + kWidth);
  for (Index first = 0; first < codes.size; first += kRowsAtOnce) {
    const Codes part = codes.slice(first, std::min(kRowsAtOnce, codes.size - first));
    for (Index column = round_up(width, kWidth) - kWidth; column >= 0; column -= kWidth) {
      unpack_columns(fields.subspan(column, std::min<Index>(kWidth, width - column)), multiplier,
                     constants + column, part, tile.data() + column, width);
    }
    std::copy_n(tile.data(), part.size * width, out + first * width);
  }
}

template struct Loops<kIsa>;

}  // namespace mzkern::formula
