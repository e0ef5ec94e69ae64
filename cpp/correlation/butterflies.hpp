// Complex vectors, and their discrete Fourier transforms of up to 9 points in registers.
#pragma once

#include <numbers>

#include "runtime/simd.hpp"

namespace mzkern::MZKERN_ISA::correlation {

// One complex number a lane.
template <class T>
struct Complex {
  Vec<T> re, im;

  // Copied part by part: GCC would move a whole structure through the stack.
  Complex() = default;
  MZKERN_INLINE Complex(Vec<T> re, Vec<T> im) : re(re), im(im) {}
  MZKERN_INLINE Complex(const Complex& other) : re(other.re), im(other.im) {}
  MZKERN_INLINE void operator=(const Complex& other) { re = other.re, im = other.im; }

  MZKERN_INLINE Complex operator+(Complex other) const { return {re + other.re, im + other.im}; }
  MZKERN_INLINE Complex operator-(Complex other) const { return {re - other.re, im - other.im}; }
  MZKERN_INLINE Complex operator*(T factor) const { return {re * factor, im * factor}; }
  MZKERN_INLINE Complex times(T other_re, T other_im) const {
    return {re * other_re - im * other_im, im * other_re + re * other_im};
  }
};

// The sign of the exponent.
enum Direction { kForward = 1, kInverse = -1 };

// Multiplies by the root of unity cos + i sin going forward, and by its conjugate going back.
template <Direction direction, class T>
MZKERN_INLINE Complex<T> turn(Complex<T> z, T cos, T sin) {
  if constexpr (direction == kForward) return z.times(cos, sin);
  return {z.re * cos + z.im * sin, z.im * cos - z.re * sin};
}

// The same with a factor for each lane.
template <Direction direction, class T>
MZKERN_INLINE Complex<T> turn_lanes(Complex<T> z, Complex<T> by) {
  const Vec<T> sin = direction == kForward ? by.im : -by.im;
  return {z.re * by.re - z.im * sin, z.im * by.re + z.re * sin};
}

// Multiplies by i going forward and by -i going back. The compiler folds the sign into a sum.
template <Direction direction, class T>
MZKERN_INLINE Complex<T> quarter_turn(Complex<T> z) {
  if constexpr (direction == kForward) return {-z.im, z.re};
  return {z.im, -z.re};
}

template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[2]) {
  const Complex<T> sum = x[0] + x[1];
  x[1] = x[0] - x[1];
  x[0] = sum;
}

template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[3]) {
  constexpr T kSin120 = std::numbers::sqrt3 / 2;
  const Complex<T> sum = x[1] + x[2];
  const Complex<T> even = x[0] - sum * T(0.5);
  const Complex<T> odd = quarter_turn<direction>(x[1] - x[2]) * kSin120;
  x[0] = x[0] + sum;
  x[1] = even + odd;
  x[2] = even - odd;
}

template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[4]) {
  const Complex<T> even_sum = x[0] + x[2], even_difference = x[0] - x[2];
  const Complex<T> odd_sum = x[1] + x[3], odd_difference = quarter_turn<direction>(x[1] - x[3]);
  x[0] = even_sum + odd_sum;
  x[1] = even_difference + odd_difference;
  x[2] = even_sum - odd_sum;
  x[3] = even_difference - odd_difference;
}

template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[5]) {
  constexpr T kCos72 = 0.30901699437494742410, kCos144 = -0.80901699437494742410;
  constexpr T kSin72 = 0.95105651629515357212, kSin144 = 0.58778525229247312917;
  const Complex<T> sum1 = x[1] + x[4], difference1 = quarter_turn<direction>(x[1] - x[4]);
  const Complex<T> sum2 = x[2] + x[3], difference2 = quarter_turn<direction>(x[2] - x[3]);
  const Complex<T> even1 = x[0] + sum1 * kCos72 + sum2 * kCos144;
  const Complex<T> even2 = x[0] + sum1 * kCos144 + sum2 * kCos72;
  const Complex<T> odd1 = difference1 * kSin72 + difference2 * kSin144;
  const Complex<T> odd2 = difference1 * kSin144 - difference2 * kSin72;
  x[0] = x[0] + sum1 + sum2;
  x[1] = even1 + odd1;
  x[2] = even2 + odd2;
  x[3] = even2 - odd2;
  x[4] = even1 - odd1;
}

// Three by two. Factors with no common divisor need no twiddles (Good and Thomas).
template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[6]) {
  Complex<T> even[] = {x[0], x[2], x[4]}, odd[] = {x[3], x[5], x[1]};
  butterfly<direction>(even);
  butterfly<direction>(odd);
#pragma GCC unroll 6
  for (int k = 0; k < 6; ++k)
    x[k] = k % 2 == 0 ? even[k % 3] + odd[k % 3] : even[k % 3] - odd[k % 3];
}

template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[8]) {
  constexpr T kSin45 = std::numbers::sqrt2 / 2;
  Complex<T> even[] = {x[0], x[2], x[4], x[6]}, odd[] = {x[1], x[3], x[5], x[7]};
  butterfly<direction>(even);
  butterfly<direction>(odd);
  odd[1] = (quarter_turn<direction>(odd[1]) + odd[1]) * kSin45;
  odd[2] = quarter_turn<direction>(odd[2]);
  odd[3] = (quarter_turn<direction>(odd[3]) - odd[3]) * kSin45;
#pragma GCC unroll 4
  for (int k = 0; k < 4; ++k) {
    x[k] = even[k] + odd[k];
    x[k + 4] = even[k] - odd[k];
  }
}

// Three by three, with twiddles between the two rounds.
template <Direction direction, class T>
MZKERN_INLINE void butterfly(Complex<T> (&x)[9]) {
  constexpr T kCos40 = 0.76604444311897803520, kSin40 = 0.64278760968653932632;
  constexpr T kCos80 = 0.17364817766693034885, kSin80 = 0.98480775301220805937;
  constexpr T kCos160 = -0.93969262078590838405, kSin160 = 0.34202014332566873304;
  Complex<T> thirds[3][3] = {{x[0], x[3], x[6]}, {x[1], x[4], x[7]}, {x[2], x[5], x[8]}};
#pragma GCC unroll 3
  for (auto& third : thirds) butterfly<direction>(third);
  thirds[1][1] = turn<direction>(thirds[1][1], kCos40, kSin40);
  thirds[1][2] = turn<direction>(thirds[1][2], kCos80, kSin80);
  thirds[2][1] = turn<direction>(thirds[2][1], kCos80, kSin80);
  thirds[2][2] = turn<direction>(thirds[2][2], kCos160, kSin160);
#pragma GCC unroll 3
  for (int k = 0; k < 3; ++k) {
    Complex<T> across[] = {thirds[0][k], thirds[1][k], thirds[2][k]};
    butterfly<direction>(across);
#pragma GCC unroll 3
    for (int j = 0; j < 3; ++j) x[k + 3 * j] = across[j];
  }
}

}  // namespace mzkern::MZKERN_ISA::correlation
