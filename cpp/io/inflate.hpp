// Inflates a zlib stream (RFC 1950 and 1951) whose size is known, in one go.
#pragma once

#include <cstddef>
#include <cstdint>

#include "runtime/isa.hpp"

namespace mzkern::io {

// So many bytes must follow both the input and the output, which spares most bounds checks.
inline constexpr std::size_t kInflateSlack = 320;

// Returns whether the input is a sound stream of exactly `size` bytes.
template <Isa>
bool inflate(const std::uint8_t* in, std::size_t in_size, std::uint8_t* out, std::size_t size);

}  // namespace mzkern::io
