// A vector of the widest kind that the instruction set has. For *.simd.cpp files only.
//
// Arithmetic, comparisons and `mask ? a : b` work on it lane by lane. Whatever touches a vector
// belongs in namespace mzkern::MZKERN_ISA, which differs for each compilation of the file.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include "runtime/isa.hpp"

#define MZKERN_INLINE [[gnu::always_inline]] inline

namespace mzkern::MZKERN_ISA {

inline constexpr Isa kIsa = Isa::MZKERN_ISA;
inline constexpr int kVectorBytes = kIsa == Isa::avx512 ? 64 : kIsa == Isa::avx2 ? 32 : 16;
inline constexpr int kVectorRegisters = kIsa == Isa::avx512 || kIsa == Isa::neon ? 32 : 16;

template <class T>
inline constexpr int kLanes = kVectorBytes / sizeof(T);

template <class T, int Lanes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
};

template <class T, int Lanes = kLanes<T>>
using Vec = typename VectorOf<T, Lanes>::type;

// What comparing two Vec<T> gives: integers of T's width, all ones where true.
template <class T>
using Mask = decltype(Vec<T>{} < Vec<T>{});

template <class V>
using LaneOf = std::remove_cvref_t<decltype(std::declval<V>()[0])>;

template <class V>
inline constexpr int kLanesOf = sizeof(V) / sizeof(LaneOf<V>);

template <class T>
MZKERN_INLINE Vec<T> broadcast(T value) {
  return value - Vec<T>{};  // unlike adding zero, this keeps -0.0 and so compiles to no arithmetic
}

template <class T, int Lanes = kLanes<T>>
MZKERN_INLINE Vec<T, Lanes> load(const T* source) {
  Vec<T, Lanes> vector;
  std::memcpy(&vector, source, sizeof vector);
  return vector;
}

// Loads kLanes<T> values of another type and converts them to T.
template <class T, class Source>
MZKERN_INLINE Vec<T> load_as(const Source* source) {
  return __builtin_convertvector((load<Source, kLanes<T>>(source)), Vec<T>);
}

template <class V>
MZKERN_INLINE void store(LaneOf<V>* target, V vector) {
  std::memcpy(target, &vector, sizeof vector);
}

template <class V>
MZKERN_INLINE V max(V a, V b) {
  return a > b ? a : b;
}

template <class V>
MZKERN_INLINE V min(V a, V b) {
  return a < b ? a : b;
}

template <class V>
MZKERN_INLINE V abs(V vector) {
  using Bits = decltype(vector < vector);
  return (V)((Bits)vector & ~(Bits)(-V{}));
}

template <class V>
MZKERN_INLINE V sqrt(V vector) {
  for (int lane = 0; lane < kLanesOf<V>; ++lane) vector[lane] = std::sqrt(vector[lane]);
  return vector;
}

template <class V>
MZKERN_INLINE LaneOf<V> sum_of_lanes(V vector) {
  LaneOf<V> sum = 0;
  for (int lane = 0; lane < kLanesOf<V>; ++lane) sum += vector[lane];
  return sum;
}

// Bit i is set where lane i of a mask of 32- or 64-bit lanes is true.
template <class M>
MZKERN_INLINE unsigned lane_bits(M mask) {
  [[maybe_unused]] constexpr bool kWide = sizeof(LaneOf<M>) == 8;
  static_assert(sizeof(M) == kVectorBytes && sizeof(LaneOf<M>) >= 4);
#if defined(__AVX512F__)
  return kWide ? _mm512_movepi64_mask((__m512i)mask) : _mm512_movepi32_mask((__m512i)mask);
#elif defined(__AVX2__)
  return kWide ? _mm256_movemask_pd((__m256d)mask) : _mm256_movemask_ps((__m256)mask);
#elif defined(__x86_64__)
  return kWide ? _mm_movemask_pd((__m128d)mask) : _mm_movemask_ps((__m128)mask);
#else
  unsigned bits = 0;
  for (int lane = 0; lane < kLanesOf<M>; ++lane) bits |= (mask[lane] & 1u) << lane;
  return bits;
#endif
}

template <class M>
MZKERN_INLINE bool any(M mask) {
  return lane_bits(mask) != 0;
}

// The lanes of `a` and `b` in turn, from the half of each that starts at lane `First`.
template <int First, class V, int... Lane>
MZKERN_INLINE V interleave(V a, V b, std::integer_sequence<int, Lane...>) {
  return __builtin_shufflevector(a, b, (First + Lane / 2 + Lane % 2 * kLanesOf<V>)...);
}

// Transposes a square tile in registers: log2(lanes) perfect shuffles.
template <class V>
MZKERN_INLINE void transpose(V (&tile)[kLanesOf<V>]) {
  constexpr int kSide = kLanesOf<V>;
  constexpr auto kEachLane = std::make_integer_sequence<int, kSide>{};
#pragma GCC unroll 4
  for (int round = 1; round < kSide; round *= 2) {
    V shuffled[kSide];
#pragma GCC unroll 8
    for (int row = 0; row < kSide / 2; ++row) {
      shuffled[2 * row] = interleave<0>(tile[row], tile[row + kSide / 2], kEachLane);
      shuffled[2 * row + 1] = interleave<kSide / 2>(tile[row], tile[row + kSide / 2], kEachLane);
    }
#pragma GCC unroll 16
    for (int row = 0; row < kSide; ++row) tile[row] = shuffled[row];
  }
}

}  // namespace mzkern::MZKERN_ISA
