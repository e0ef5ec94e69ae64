// Decodes many of a file's binary arrays at once, on several threads.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "runtime/buffer.hpp"
#include "runtime/executor.hpp"

namespace mzkern::io {

// One array: a row of the integers that the caller passes.
struct ArrayJob {
  Index text, length;  // which text, and how many numbers it is declared to hold
  Index type;          // float32, float64, int32, int64; then mzXML's big-endian pairs of floats
  Index is_zlib;
};

// What is not plain base64 of the declared numbers, zlib or not, is left to a caller that can
// explain it.
enum class Decoding : std::uint8_t { left, done, done_and_rising };

// Job j has values[offsets[j]] to values[offsets[j + 1]]. Pairs are parted into two halves, of
// which only the first has to be finite and rising.
struct DecodedArrays {
  Buffer<double> values;
  std::vector<Index> offsets;
  std::vector<Decoding> outcomes;
};

DecodedArrays decode_arrays(std::span<const std::string> texts, std::span<const ArrayJob> jobs,
                            Executor& executor);

}  // namespace mzkern::io
