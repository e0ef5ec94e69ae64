// Masses as integers, and the range of them that a measured peak allows.
//
// Tabulated nuclide masses have at most twelve decimals, so in picodaltons every sum is exact.
// Whether a formula matches then depends neither on the order of addition nor on the machine.
#pragma once

#include <cstdint>

namespace mzkern::formula {

using Mass = std::int64_t;  // picodaltons

inline constexpr Mass kDalton = 1'000'000'000'000;
// With these limits, twice the top of any window still fits in a Mass.
inline constexpr double kMaxDaltons = 1e6;
inline constexpr double kMaxPpm = 1e5;
inline constexpr double kMaxToleranceDa = 1e3;
inline constexpr int kMaxCharge = 1000;

// Both ends belong to it.
struct Window {
  Mass low, high;

  bool empty() const { return low > high; }
};

struct Peak {
  double mz, ppm, da;
};

// How the mass that a search distributes becomes an m/z.
struct MzScale {
  Mass offset;     // the minimum counts, the adduct and the electrons
  double divisor;  // kDalton times the number of charges

  double mz_of(Mass mass) const { return static_cast<double>(mass + offset) / divisor; }
};

// Exactly the masses for which |mz - calculated| <= max(da, ppm * 1e-6 * calculated) holds in
// double precision, where calculated is scale.mz_of(mass).
Window window_of(const Peak& peak, const MzScale& scale);

// Floor division of non-negative masses by a fixed one. An integer division would cost more than
// the rest of a table look-up.
class Modulus {
 public:
  struct Parts {
    std::int64_t quotient;
    Mass residue;
  };

  explicit Modulus(Mass mass) : mass_(mass), reciprocal_(1.0 / static_cast<double>(mass)) {}

  Mass mass() const { return mass_; }

  Parts divide(Mass dividend) const {
    const auto guess = static_cast<std::int64_t>(static_cast<double>(dividend) * reciprocal_);
    const Mass residue = dividend - guess * mass_;
    if (residue < 0) [[unlikely]] {
      return {guess - 1, residue + mass_};
    }
    if (residue >= mass_) [[unlikely]] {
      return {guess + 1, residue - mass_};
    }
    return {guess, residue};
  }

 private:
  Mass mass_;
  double reciprocal_;
};

}  // namespace mzkern::formula
