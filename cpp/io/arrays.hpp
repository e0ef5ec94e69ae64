// Decodes many of a file's binary arrays at once, on several threads.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "runtime/buffer.hpp"
#include "runtime/executor.hpp"

namespace mzkern::io {

// The arrays of one spectrum, as a row of the integers that the caller passes.
struct SpectrumJob {
  struct Array {
    Index text;  // its place among the spectrum's texts; negative if there is no such array
    Index type;  // float32, float64, int32, int64; then mzXML's big-endian pairs of floats
    Index is_zlib;
  };
  Index first_text, points;  // the points as declared
  Array arrays[3];           // m/z, intensity and mobility
};

// Pairs count as two. The job must be one that decode_spectra has done.
Index columns_of(const SpectrumJob& job);

// Job j has values[offsets[j]] to values[offsets[j + 1]]: one array after the other, by rising m/z.
// It is done only if its arrays are sound and as long as declared, and its m/z values are finite.
// Anything else is left to a caller that can explain it.
struct DecodedSpectra {
  Buffer<double> values;
  std::vector<Index> offsets;
  std::vector<std::uint8_t> is_done;
};

DecodedSpectra decode_spectra(std::span<const std::string> texts, std::span<const SpectrumJob> jobs,
                              Executor& executor);

}  // namespace mzkern::io
