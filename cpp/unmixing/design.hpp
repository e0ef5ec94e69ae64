// The matrix A of an NNLS problem, with unit columns, and what each route needs of it.
#pragma once

#include <mutex>
#include <optional>
#include <vector>

#include "unmixing/gram_solver.hpp"
#include "unmixing/householder.hpp"
#include "unmixing/panels.hpp"

namespace mzkern::unmixing {

// Squared norms in this range leave room to square anything derived from them.
inline bool is_moderate(double squares) { return squares > 1e-200 && squares < 1e200; }

// A positive number that may be beyond the range of a double.
struct Scale {
  double value = 1;
  int exponent = 0;
};

// Divides a vector by its norm, unless that is zero, and returns the divisor.
// Throws std::invalid_argument, with the name, for a value that is not finite.
Scale normalise(double* vector, Index length, const char* name);

// Threads share it.
class Design {
 public:
  Design(const Data& columns, const Data& targets, std::optional<Index> limit, Executor& executor);

  // Whether block pivoting could pay, given solutions in which that share of variables is positive.
  bool suits_pivoting(double positive_share) const;
  // Sets `equations` if A is well conditioned.
  void try_pivoting();

  // Made when it is first needed. Null if it would not pay.
  const ThinQr* qr(Executor& executor) const;

  const Index variables, length, step_limit;
  OwnedTile unit_columns;
  std::vector<Scale> scales;
  std::vector<double> relative_norms;        // the scales, as far as doubles hold them
  OwnedTile gram;                            // empty if it would not pay
  std::optional<DepthFactor> basis;          // with it: the unit columns, to project b on
  std::optional<NormalEquations> equations;  // if block pivoting suits

 private:
  void read(const Data& columns, Executor& executor);
  void form_gram(Executor& executor);

  const Index targets_;
  mutable std::mutex mutex_;
  mutable std::optional<ThinQr> qr_;
};

}  // namespace mzkern::unmixing
