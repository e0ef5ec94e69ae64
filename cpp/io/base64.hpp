// Decodes base64, many times faster than Python does.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "runtime/isa.hpp"

namespace mzkern::io {

// What `out` must hold for a text of this length.
constexpr std::size_t base64_room(std::size_t characters) { return characters / 4 * 3 + 8; }

// Returns the number of bytes. White space and padding are skipped; other stray characters fail.
std::optional<std::size_t> decode_base64(std::string_view text, std::uint8_t* out);

// Decodes whole vectors of plain characters from the front, and returns how many characters.
template <Isa>
std::size_t decode_base64_vectors(std::string_view text, std::uint8_t* out);

}  // namespace mzkern::io
