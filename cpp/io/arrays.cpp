#include "io/arrays.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "io/base64.hpp"
#include "io/inflate.hpp"
#include "runtime/per_worker.hpp"

namespace mzkern::io {
namespace {

constexpr Index kMostExpansion = 1032;  // DEFLATE cannot do better

template <class Number>
void widen(const std::uint8_t* bytes, std::span<double> values) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    Number number;
    std::memcpy(&number, bytes + i * sizeof number, sizeof number);
    values[i] = static_cast<double>(number);
  }
}

std::uint32_t swapped(std::uint32_t bits) { return __builtin_bswap32(bits); }
std::uint64_t swapped(std::uint64_t bits) { return __builtin_bswap64(bits); }

template <class Float, class Bits>
void part_pairs(const std::uint8_t* bytes, std::span<double> values) {
  const std::size_t pairs = values.size() / 2;
  for (std::size_t i = 0; i < pairs; ++i) {
    Bits pair[2];
    std::memcpy(pair, bytes + i * sizeof pair, sizeof pair);
    values[i] = std::bit_cast<Float>(swapped(pair[0]));
    values[pairs + i] = std::bit_cast<Float>(swapped(pair[1]));
  }
}

struct NumberType {
  Index width, columns;
  void (*convert)(const std::uint8_t*, std::span<double>);
};
constexpr NumberType kTypes[] = {{4, 1, widen<float>},
                                 {8, 1, widen<double>},
                                 {4, 1, widen<std::int32_t>},
                                 {8, 1, widen<std::int64_t>},
                                 {4, 2, part_pairs<float, std::uint32_t>},
                                 {8, 2, part_pairs<double, std::uint64_t>}};

struct Scratch {
  std::vector<std::uint8_t> packed, plain;
  std::vector<std::pair<double, std::uint32_t>> order;
  std::vector<double> unsorted;
};

std::uint8_t* with_room(std::vector<std::uint8_t>& bytes, std::size_t size) {
  if (bytes.size() < size + kInflateSlack) bytes.resize(size + kInflateSlack);
  return bytes.data();
}

bool decode(std::string_view text, const SpectrumJob::Array& array, std::span<double> values,
            Scratch& scratch) {
  const std::size_t size = values.size() * kTypes[array.type].width;
  std::uint8_t* bytes = with_room(scratch.packed, base64_room(text.size()));
  const std::optional<std::size_t> packed = decode_base64(text, bytes);
  if (!packed) return false;
  if (array.is_zlib && *packed > 0) {
    std::uint8_t* const plain = with_room(scratch.plain, size);
    if (!on_active_isa([&](auto isa) { return inflate<isa()>(bytes, *packed, plain, size); })) {
      return false;
    }
    bytes = plain;
  } else if (*packed != size) {
    return false;
  }
  kTypes[array.type].convert(bytes, values);
  return true;
}

// `values` holds the m/z values and then the other arrays. Returns false if an m/z is not finite.
bool sort_by_mz(std::span<double> values, std::size_t points, Scratch& scratch) {
  const std::span mz = values.first(points);
  const auto is_finite = [](double value) { return std::isfinite(value); };
  double falls = 0;  // as a double and with no early exit, the loop is vectorised
  for (std::size_t i = 1; i < points; ++i) falls = mz[i - 1] <= mz[i] ? falls : 1;
  if (falls == 0) {
    return mz.empty() || (is_finite(mz.front()) && is_finite(mz.back()));
  }
  if (!std::ranges::all_of(mz, is_finite)) return false;
  scratch.order.clear();
  for (std::uint32_t i = 0; i < points; ++i) scratch.order.emplace_back(mz[i], i);
  std::ranges::sort(scratch.order);
  scratch.unsorted.assign(values.begin(), values.end());
  for (std::size_t first = 0; first < values.size(); first += points) {
    for (std::size_t i = 0; i < points; ++i) {
      values[first + i] = scratch.unsorted[first + scratch.order[i].second];
    }
  }
  return true;
}

// How many values a job gives, or -1 if its texts cannot hold them, so that a lie gets no memory.
Index values_of(const SpectrumJob& job, std::span<const std::string> texts) {
  Index values = 0;
  for (const auto& [text, type, is_zlib] : job.arrays) {
    if (text < 0) continue;
    if (job.first_text < 0 || text >= std::ssize(texts) - job.first_text || type < 0 ||
        type >= std::ssize(kTypes)) {
      throw std::invalid_argument("there is no such array or number type");
    }
    const Index most_bytes =
        std::ssize(texts[job.first_text + text]) * (is_zlib ? kMostExpansion : 1);
    const Index most_points = most_bytes / (kTypes[type].width * kTypes[type].columns);
    if (job.points < 0 || job.points > std::min<Index>(most_points, UINT32_MAX)) return -1;
    values += job.points * kTypes[type].columns;
  }
  return values >= job.points ? values : -1;
}

}  // namespace

Index columns_of(const SpectrumJob& job) {
  Index columns = 0;
  for (const auto& array : job.arrays) columns += array.text < 0 ? 0 : kTypes[array.type].columns;
  return columns;
}

DecodedSpectra decode_spectra(std::span<const std::string> texts, std::span<const SpectrumJob> jobs,
                              Executor& executor) {
  DecodedSpectra decoded{{}, {0}, {}};
  for (const SpectrumJob& job : jobs) {
    const Index values = job.points < 0 ? -1 : values_of(job, texts);
    decoded.is_done.push_back(values >= 0);
    decoded.offsets.push_back(decoded.offsets.back() + std::max<Index>(values, 0));
  }
  decoded.values = Buffer<double>(decoded.offsets.back());
  PerWorker<Scratch> scratches(executor.workers_for(std::ssize(jobs)));
  executor.parallel_for(std::ssize(jobs), [&](Index task, int worker) {
    const SpectrumJob& job = jobs[task];
    Scratch& scratch = scratches.get(worker);
    std::uint8_t& is_done = decoded.is_done[task];
    double *const first = decoded.values.data() + decoded.offsets[task], *next = first;
    for (const SpectrumJob::Array& array : job.arrays) {
      if (array.text < 0 || !is_done) continue;
      const std::span values(next, job.points * kTypes[array.type].columns);
      is_done = decode(texts[job.first_text + array.text], array, values, scratch);
      next += values.size();
    }
    is_done = is_done && sort_by_mz({first, next}, job.points, scratch);
  });
  return decoded;
}

}  // namespace mzkern::io
