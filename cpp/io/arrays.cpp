#include "io/arrays.hpp"

#include <bit>
#include <cmath>
#include <cstring>
#include <stdexcept>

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

bool is_finite_and_rising(std::span<const double> values) {
  for (std::size_t i = 1; i < values.size(); ++i) {
    if (!(values[i - 1] <= values[i])) return false;
  }
  return values.empty() || (std::isfinite(values.front()) && std::isfinite(values.back()));
}

struct Scratch {
  std::vector<std::uint8_t> packed, plain;
};

std::uint8_t* with_room(std::vector<std::uint8_t>& bytes, std::size_t size) {
  if (bytes.size() < size + kInflateSlack) bytes.resize(size + kInflateSlack);
  return bytes.data();
}

Decoding decode(std::string_view text, const ArrayJob& job, std::span<double> values,
                Scratch& scratch) {
  const NumberType& type = kTypes[job.type];
  const std::size_t size = values.size() * type.width;
  std::uint8_t* bytes = with_room(scratch.packed, base64_room(text.size()));
  const std::optional<std::size_t> packed = decode_base64(text, bytes);
  if (!packed) return Decoding::left;
  if (job.is_zlib && *packed > 0) {
    std::uint8_t* const plain = with_room(scratch.plain, size);
    if (!on_active_isa([&](auto isa) { return inflate<isa()>(bytes, *packed, plain, size); })) {
      return Decoding::left;
    }
    bytes = plain;
  } else if (*packed != size) {
    return Decoding::left;
  }
  type.convert(bytes, values);
  const bool is_rising = is_finite_and_rising(values.first(values.size() / type.columns));
  return is_rising ? Decoding::done_and_rising : Decoding::done;
}

}  // namespace

DecodedArrays decode_arrays(std::span<const std::string> texts, std::span<const ArrayJob> jobs,
                            Executor& executor) {
  DecodedArrays decoded{{}, {0}, std::vector(jobs.size(), Decoding::left)};
  for (const ArrayJob& job : jobs) {
    if (job.text < 0 || job.text >= std::ssize(texts) || job.type < 0 ||
        job.type >= std::ssize(kTypes)) {
      throw std::invalid_argument("there is no such array or number type");
    }
    // A length that the text cannot hold gets no memory.
    const NumberType& type = kTypes[job.type];
    const Index most =
        std::ssize(texts[job.text]) * (job.is_zlib ? kMostExpansion : 1) / type.width;
    const bool is_possible =
        job.length >= 0 && job.length <= most && job.length % type.columns == 0;
    decoded.offsets.push_back(decoded.offsets.back() + (is_possible ? job.length : 0));
  }
  decoded.values = Buffer<double>(decoded.offsets.back());
  PerWorker<Scratch> scratch(executor.workers_for(std::ssize(jobs)));
  executor.parallel_for(std::ssize(jobs), [&](Index task, int worker) {
    const ArrayJob& job = jobs[task];
    const std::span values(decoded.values.data() + decoded.offsets[task],
                           decoded.values.data() + decoded.offsets[task + 1]);
    if (std::ssize(values) != job.length) return;
    decoded.outcomes[task] = decode(texts[job.text], job, values, scratch.get(worker));
  });
  return decoded;
}

}  // namespace mzkern::io
