// The prior of a formula: how likely its atoms are to come together, before any peak is seen.
#pragma once

#include <span>
#include <vector>

#include "annotation/rows.hpp"

namespace mzkern::annotation {

// The families of compounds in a fitted mixture. A fixed number lets their loops be vectors.
constexpr Index kFamilies = 12;
// A larger formula is judged as one of the same ratios with this many carbon atoms, less one.
constexpr Index kCarbons = 128;

// Costs that need no fitted table.
struct Costs {
  MatrixView<const double> by_count;   // columns x atoms; more atoms cost as the last entry
  std::span<const double> by_variety;  // by the number of elements present, from 0 to all
  // A row a rule: a weight for each column, a constant, and a cap. It costs the weighted sum plus
  // the constant, held between 0 and the cap.
  MatrixView<const double> rules;
};

// The odds of so many atoms of one element against none, as carbons x atoms x families.
struct ElementOdds {
  Index column;
  std::span<const double> odds;
  std::span<const double> dbe_per_atom;  // what an atom adds to each family's usual DBE
};

// Within a family the elements are independent once the carbon count is given, and the DBE, which
// stands for the hydrogen, follows Student's t with 7 degrees of freedom.
struct Mixture {
  Index carbon;  // its column
  // Each is carbons x families: the chance of a hydrocarbon of the usual DBE, that DBE, and the
  // inverse of the t distribution's scale.
  std::span<const double> base, usual_dbe, sharpness;
  std::vector<ElementOdds> elements;
  std::span<const double> dbe_weights;  // for each column, and then a constant
};

// Writes minus the cost of each row.
void score_costs(Counts counts, const Costs& costs, std::span<double> score, Executor& executor);

// Adds the logarithm of each row's chance under the mixture.
void add_mixture(Counts counts, const Mixture& mixture, std::span<double> score,
                 Executor& executor);

}  // namespace mzkern::annotation
