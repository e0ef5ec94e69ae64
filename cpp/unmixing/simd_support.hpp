// Small vector helpers that the loops of unmixing share. For *.simd.cpp files only.
#pragma once

#include <type_traits>

#include "runtime/matrix.hpp"
#include "runtime/simd.hpp"

// Before a loop of constant length, so that arrays indexed by its counter stay in registers.
#define MZKERN_UNROLL _Pragma("GCC unroll 16")
// After the parameters of a lambda that is the body of a hot loop.
#define MZKERN_INLINED __attribute__((always_inline))

namespace mzkern::MZKERN_ISA::doubles {

using Doubles = Vec<double>;
inline constexpr Index kWidth = kLanes<double>;

// Through memcpy, GCC would move the vectors of an array by way of the stack.
typedef double LooseDoubles __attribute__((vector_size(kVectorBytes), aligned(8), may_alias));

// Masks are free with AVX-512 only. Elsewhere a branch is cheaper, and mostly compiled away.
MZKERN_INLINE bool is_whole(Index count) {
  return (kIsa != Isa::avx512 || __builtin_constant_p(count)) && count == kWidth;
}

// The first `count` lanes from memory and zeros after them; nothing beyond is touched.
MZKERN_INLINE Doubles load_first(const double* source, Index count) {
  if (is_whole(count)) return *reinterpret_cast<const LooseDoubles*>(source);
#if defined(__AVX512F__)
  return _mm512_maskz_loadu_pd(static_cast<__mmask8>((1u << count) - 1), source);
#elif defined(__AVX2__)
  return _mm256_maskload_pd(source, (__m256i)(Vec<Index>{0, 1, 2, 3} < count));
#else
  Doubles vector{};
  for (int lane = 0; lane < kWidth; ++lane) vector[lane] = lane < count ? source[lane] : 0.0;
  return vector;
#endif
}

MZKERN_INLINE Doubles load_first(const float* source, Index count) {
  // The compiler would convert each half of a vector by itself.
#if defined(__AVX512F__)
  return _mm512_maskz_cvtps_pd(
      0xff, is_whole(count)
                ? _mm256_loadu_ps(source)
                : _mm256_maskz_loadu_ps(static_cast<__mmask8>((1u << count) - 1), source));
#elif defined(__AVX2__)
  return _mm256_cvtps_pd(
      is_whole(count) ? _mm_loadu_ps(source)
                      : _mm_maskload_ps(source, (__m128i)(Vec<int, 4>{0, 1, 2, 3} < int(count))));
#else
  if (is_whole(count)) return load_as<double>(source);
  Doubles vector{};
  for (int lane = 0; lane < kWidth; ++lane) vector[lane] = lane < count ? source[lane] : 0.0;
  return vector;
#endif
}

MZKERN_INLINE void store_first(double* target, Index count, Doubles vector) {
  if (is_whole(count)) return void(*reinterpret_cast<LooseDoubles*>(target) = vector);
#if defined(__AVX512F__)
  _mm512_mask_storeu_pd(target, static_cast<__mmask8>((1u << count) - 1), vector);
#elif defined(__AVX2__)
  _mm256_maskstore_pd(target, (__m256i)(Vec<Index>{0, 1, 2, 3} < count), vector);
#else
  for (int lane = 0; lane < kWidth; ++lane) {
    if (lane < count) target[lane] = vector[lane];
  }
#endif
}

// Calls step(offset, lanes) for each vector of a row. Once inlined, whole vectors need no mask.
template <class Step>
MZKERN_INLINE void for_each_vector(Index length, Step&& step) {
  Index offset = 0;
  for (; offset + kWidth <= length; offset += kWidth) step(offset, kWidth);
  if (offset < length) step(offset, length - offset);
}

// Into the second-level cache. The address may lie past the array, so it is not made as a pointer.
template <class T>
MZKERN_INLINE void prefetch(const T* base, Index offset) {
  const auto address = reinterpret_cast<std::uintptr_t>(base) + offset * sizeof(T);
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

// The sum of the lanes, by halving.
template <class V>
MZKERN_INLINE double total(V vector) {
  if constexpr (kLanesOf<V> == 8) {
    return total(__builtin_shufflevector(vector, vector, 0, 1, 2, 3) +
                 __builtin_shufflevector(vector, vector, 4, 5, 6, 7));
  } else if constexpr (kLanesOf<V> == 4) {
    return total(__builtin_shufflevector(vector, vector, 0, 1) +
                 __builtin_shufflevector(vector, vector, 2, 3));
  } else {
    return vector[0] + vector[1];
  }
}

template <int Value>
using Constant = std::integral_constant<int, Value>;

// Calls call(constant) with `value`, from 1 to Most, as a compile-time constant.
template <int Most, class Call>
MZKERN_INLINE void with_constant(Index value, Call&& call) {
  if constexpr (Most > 1) {
    if (value < Most) return with_constant<Most - 1>(value, call);
  }
  call(Constant<Most>{});
}

}  // namespace mzkern::MZKERN_ISA::doubles
