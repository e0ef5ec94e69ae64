#include "io/numpress.hpp"

#include <bit>
#include <cmath>
#include <cstdint>
#include <stdexcept>

namespace mzkern::io {
namespace {

[[noreturn]] void malformed() { throw std::invalid_argument("its numpress data are damaged"); }

// Removes an unsigned integer of `size` bytes from the front.
std::uint64_t take(std::string_view& bytes, std::size_t size, std::endian order) {
  if (bytes.size() < size) malformed();
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < size; ++i) {
    const std::size_t place = order == std::endian::big ? i : size - 1 - i;
    value = value << 8 | static_cast<unsigned char>(bytes[place]);
  }
  bytes.remove_prefix(size);
  return value;
}

double take_scale(std::string_view& bytes) {
  return std::bit_cast<double>(take(bytes, 8, std::endian::big));
}

// 32-bit integers in half bytes. The first counts the leading half bytes that were left out: 0 to 8
// of 0x0, or above that, 1 to 7 of 0xF. The others follow, the least significant first.
class PackedIntegers {
 public:
  explicit PackedIntegers(std::string_view bytes) : bytes_(bytes) {}

  // An odd number of half bytes is padded with a zero.
  bool done() const { return left() == 0 || (left() == 1 && half_at(next_) == 0); }

  std::uint32_t next() {
    const std::uint32_t head = half_at(next_++);
    const std::uint32_t stored = head <= 8 ? 8 - head : 16 - head;
    if (left() < stored) malformed();
    std::uint32_t value = head <= 8 ? 0 : ~std::uint32_t{0} << 4 * stored;
    for (std::uint32_t i = 0; i < stored; ++i) value |= half_at(next_++) << 4 * i;
    return value;
  }

 private:
  std::size_t left() const { return 2 * bytes_.size() - next_; }
  std::uint32_t half_at(std::size_t place) const {
    return static_cast<unsigned char>(bytes_[place / 2]) >> (place % 2 ? 0 : 4) & 0xF;
  }

  std::string_view bytes_;
  std::size_t next_ = 0;
};

}  // namespace

std::vector<double> decode_numpress_linear(std::string_view bytes) {
  const double scale = take_scale(bytes);
  std::vector<double> values;
  std::uint64_t before = 0, last = 0;  // unsigned, so that damaged data wrap instead of overflowing
  const auto append = [&](std::uint64_t value) {
    before = last;
    last = value;
    values.push_back(static_cast<double>(static_cast<std::int64_t>(value)) / scale);
  };
  while (values.size() < 2 && !bytes.empty()) append(take(bytes, 4, std::endian::little));
  for (PackedIntegers residuals(bytes); !residuals.done();) {
    append(2 * last - before + static_cast<std::int32_t>(residuals.next()));
  }
  return values;
}

std::vector<double> decode_numpress_integer(std::string_view bytes) {
  std::vector<double> values;
  for (PackedIntegers counts(bytes); !counts.done();) values.push_back(counts.next());
  return values;
}

std::vector<double> decode_numpress_logged(std::string_view bytes) {
  const double scale = take_scale(bytes);
  std::vector<double> values;
  while (!bytes.empty()) {
    values.push_back(std::exp(static_cast<double>(take(bytes, 2, std::endian::little)) / scale) -
                     1);
  }
  return values;
}

}  // namespace mzkern::io
