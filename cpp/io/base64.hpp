// Decodes base64, several times faster than Python does.
#pragma once

#include <string>
#include <string_view>

namespace mzkern::io {

// White space and padding are skipped. Throws std::invalid_argument for any other stray character.
std::string decode_base64(std::string_view text);

}  // namespace mzkern::io
