// Decodes the three MS-Numpress schemes (Teleman et al. 2014), checking every bound.
#pragma once

#include <string_view>
#include <vector>

namespace mzkern::io {

// Each throws std::invalid_argument if the bytes are cut short or malformed.
std::vector<double> decode_numpress_linear(std::string_view bytes);
std::vector<double> decode_numpress_integer(std::string_view bytes);
std::vector<double> decode_numpress_logged(std::string_view bytes);

}  // namespace mzkern::io
