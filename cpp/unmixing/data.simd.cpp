// Plain loops, which the compiler vectorises for each instruction set.
#include "unmixing/data.hpp"

#include <cstdint>

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace unmixing;

template <class T>
void convert(const T* source, Index stride, Index count, double* out) {
  if (stride == 1) {
    for (Index i = 0; i < count; ++i) out[i] = static_cast<double>(source[i]);
  } else {
    for (Index i = 0; i < count; ++i) out[i] = static_cast<double>(source[i * stride]);
  }
}

void convert(Numbers source, Index first, Index stride, Index count, double* out) {
  const auto as = [&]<class T>(T) {
    convert(static_cast<const T*>(source.data) + first, stride, count, out);
  };
  // clang-format off
  switch (source.type) {
    case NumberType::f64: return as(double{});
    case NumberType::f32: return as(float{});
    case NumberType::i8:  return as(std::int8_t{});
    case NumberType::i16: return as(std::int16_t{});
    case NumberType::i32: return as(std::int32_t{});
    case NumberType::i64: return as(std::int64_t{});
    case NumberType::u8:  return as(std::uint8_t{});
    case NumberType::u16: return as(std::uint16_t{});
    case NumberType::u32: return as(std::uint32_t{});
    case NumberType::u64: return as(std::uint64_t{});
  }
  // clang-format on
}

template <class T>
bool widen(const void* source, Range range, Index limit, Index* out) {
  const T* indices = static_cast<const T*>(source) + range.first;
  Index sign_bits = 0;
  for (Index i = 0; i < range.count; ++i) {
    out[i] = indices[i];
    sign_bits |= out[i] | static_cast<Index>(static_cast<std::uint64_t>(limit - 1) - out[i]);
  }
  return sign_bits >= 0;
}

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
void read_values(Numbers source, Index first, Index stride, Index count, Entries entries,
                 double* out) {
  MZKERN_ISA::convert(source, first, stride, count, out);
  if (entries == Entries::observed) {
    for (Index i = 0; i < count; ++i) out[i] = out[i] == out[i] ? out[i] : 0.0;
  } else if (entries == Entries::missing) {
    for (Index i = 0; i < count; ++i) out[i] = out[i] == out[i] ? 0.0 : 1.0;
  } else if (entries == Entries::squared) {
    for (Index i = 0; i < count; ++i) out[i] *= out[i];
  }
}

template <Isa>
bool read_indices(Numbers source, Range range, Index limit, Index* out) {
  return source.type == NumberType::i32
             ? MZKERN_ISA::widen<std::int32_t>(source.data, range, limit, out)
             : MZKERN_ISA::widen<std::int64_t>(source.data, range, limit, out);
}

template void read_values<MZKERN_ISA::kIsa>(Numbers, Index, Index, Index, Entries, double*);
template bool read_indices<MZKERN_ISA::kIsa>(Numbers, Range, Index, Index*);

}  // namespace mzkern::unmixing
