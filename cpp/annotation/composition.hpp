// The prior of a formula: how likely its atoms are to come together, before any peak is seen.
#pragma once

#include "annotation/rows.hpp"
#include "runtime/isa.hpp"

namespace mzkern::annotation {

// The families of compounds in a mixture are the lanes of a vector, and so have a fixed number.
constexpr Index kFamilies = 16;
// A larger formula is judged as one of the same ratios with this many carbon atoms, less one.
constexpr Index kCarbons = 128;
// Chances are single-precision numbers, in a unit that keeps them far from underflow.
constexpr double kChanceUnit = 1e-18;
constexpr float kLeastOdds = 1e-12f;
// A row that has less chance than this already is not looked at, and is multiplied by it again.
constexpr double kRuledOut = 1e-10;

// Costs that need no fitted table.
struct Costs {
  MatrixView<const float> by_count;  // columns x atoms, rising; more atoms cost as the last
  const float* by_variety;           // by the number of elements present, from 0 to all
  // A row a rule: a weight for each column, a constant, and a cap. It costs the weighted sum plus
  // the constant, held between 0 and the cap.
  MatrixView<const float> rules;
};

struct ElementOdds {
  Index column, width;
  // Of so many atoms against none, as carbons x `width` counts x families; kLeastOdds or more.
  const float* odds;
  const float* dbe_per_atom;  // what an atom adds to each family's usual DBE
};

// Within a family the elements are independent once the carbon count is given, and the DBE, which
// stands for the hydrogen, follows Student's t with 7 degrees of freedom.
struct Mixture {
  Index carbon;  // its column
  // Each is carbons x families: the chance of a hydrocarbon of the usual DBE, that DBE, and the
  // inverse of the t distribution's scale.
  const float *base, *usual_dbe, *sharpness;
  const ElementOdds* elements;
  Index element_count;
  const float* dbe_weights;  // for each column, and then a constant
};

// Writes minus the cost of the rows from `begin` up to `end`.
template <Isa>
void score_costs(Counts counts, Index begin, Index end, const Costs& costs, double* score);

// Multiplies `chance` by that of each of those rows under the mixture.
template <Isa>
void apply_mixture(Counts counts, Index begin, Index end, const Mixture& mixture, double* chance);

}  // namespace mzkern::annotation
