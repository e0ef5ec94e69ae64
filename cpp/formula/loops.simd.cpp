#include "formula/loops.hpp"

#include <algorithm>
#include <array>
#include <bit>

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

// Calls visit(entry, lanes) for each vector of a probe's run, with the lanes that match.
template <class Visit>
MZKERN_INLINE void scan(const Key* keys, Key quotient_mask, Key most_pivots, const Probe probe,
                        Visit visit) {
  Index entry = probe.first;
  do {
    const Keys key = load(keys + entry);
    const Keys pivots = probe.quotient - (key & quotient_mask);
    const Keys margins = (key - probe.low) | (probe.high - key) | pivots | (most_pivots - pivots);
    visit(entry, negative_lanes(margins) ^ kEveryLane);
    entry += kWidth;
  } while (entry < probe.last);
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

// Rows to work on at a time, so that their sums and results stay in the first-level cache.
constexpr Index kRowsAtOnce = 256;

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::formula {

using namespace MZKERN_ISA;

template <Isa isa>
Index Loops<isa>::count_matches(const Table& table, std::span<const Probe> probes) {
  Index matches = 0;
  for (const Probe& probe : probes) {
    scan(table.keys(), table.quotient_mask(), table.most_pivots(), probe,
         [&](Index, unsigned lanes) { matches += count_lanes(lanes); });
  }
  return matches;
}

template <Isa isa>
Index Loops<isa>::write_matches(const Table& table, std::span<const Probe> probes, int word,
                                const Word* bases, Word* out) {
  const Key* keys = table.keys();
  const Word* codes = table.codes(word);
  const Key quotient_mask = table.quotient_mask(), most_pivots = table.most_pivots();
  Word* next = out;
  for (const Probe& probe : probes) {
    const Word base = *bases++;
    scan(keys, quotient_mask, most_pivots, probe, [&](Index entry, unsigned lanes) {
      store_chosen(next, load(codes + entry) + base, lanes);
      next += count_lanes(lanes);
    });
  }
  return next - out;
}

template <Isa isa>
Index Loops<isa>::exclude(std::span<const Check> checks, Codes codes) {
  Index kept = 0;
  for (Index row = 0; row < codes.size; row += kWidth) {
    unsigned excluded = kEveryLane;
    for (const auto& [form, test] : checks) {
      const Words value = value_of(form, codes, row);
      excluded &= negative_lanes((Keys)(test == Test::odd ? value << 63 : -value));
    }
    const unsigned present = kEveryLane >> std::max<Index>(row + kWidth - codes.size, 0);
    const unsigned lanes = present & ~excluded;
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

template <Isa isa>
void Loops<isa>::unpack(std::span<const LinearForm> columns, Codes codes, std::int32_t* out) {
  const Index width = std::ssize(columns);
  for (Index first = 0; first < codes.size; first += kRowsAtOnce) {
    const Index rows = std::min(kRowsAtOnce, codes.size - first);
    for (Index column = 0; column < width; ++column) {
      const LinearForm& form = columns[column];
      const auto [field, weight] = form.terms.empty() ? LinearForm::Term{} : form.terms[0];
      const std::int64_t constant = form.constant;
      const Word* words = codes.plane(field.word) + first;
      std::int32_t* cells = out + first * width + column;
      for (Index row = 0; row < rows; ++row) {
        const auto count = static_cast<std::int64_t>(words[row] >> field.shift & field.mask);
        cells[row * width] = static_cast<std::int32_t>(constant + count * weight);
      }
    }
  }
}

template struct Loops<kIsa>;

}  // namespace mzkern::formula
