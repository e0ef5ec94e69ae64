#include "unmixing/design.hpp"

#include <cmath>
#include <span>
#include <stdexcept>
#include <string>

#include "unmixing/dense_loops.hpp"
#include "unmixing/gram_active_set.hpp"

namespace mzkern::unmixing {
namespace {

// The far tails of a peak count for nothing in a unit column, but their products are subnormal,
// and those take a processor a hundred times as long.
constexpr double kNegligible = 1e-100;
// A round of pivoting costs the cube of all variables, and an active set that of the positive ones.
// So pivoting is faster for few variables, or if most are positive, until it outgrows the cache.
constexpr Index kAlwaysPivotingVariables = 48, kMostPivotingVariables = 256;
constexpr double kDenseShare = 0.45;
// Up to this size, pivoting pays even with most lanes idle.
constexpr Index kFewVariables = 16, kLeastPivotingTargets = 16;
// A Gram matrix of 512 MB.
constexpr Index kMostGramVariables = 8192;
// One orthogonal solution takes about as long as this many rows of the Gram matrix.
constexpr Index kGramRowsPerTarget = 500;
// Forming Q and R takes about as long as one orthogonal solution for each so many variables.
constexpr Index kQrVariablesPerTarget = 8, kLeastTargetsForQr = 4;

}  // namespace

Scale normalise(double* vector, Index length, const char* name) {
  const auto dot = vector_loops().dot;
  Scale scale;
  double squares = dot(vector, vector, length);
  if (!is_moderate(squares)) {
    double largest = 0;
    for (Index i = 0; i < length; ++i) {
      if (!std::isfinite(vector[i])) {
        throw std::invalid_argument(std::string(name) + " must not hold NaN or infinity");
      }
      largest = std::max(largest, std::abs(vector[i]));
    }
    if (largest == 0) return scale;
    std::frexp(largest, &scale.exponent);
    for (Index i = 0; i < length; ++i) vector[i] = std::ldexp(vector[i], -scale.exponent);
    squares = dot(vector, vector, length);
  }
  scale.value = std::sqrt(squares);
  vector_loops().scale(1 / scale.value, vector, vector, length);
  return scale;
}

Design::Design(const Data& columns, const Data& targets, std::optional<Index> limit,
               Executor& executor)
    : variables(columns.items),
      length(columns.depth),
      step_limit(limit.value_or(default_step_limit(variables))),
      unit_columns(variables, length),
      targets_(targets.items) {
  read(columns, executor);
  // A limit below SciPy's default is meant to bind, so steps must be counted as SciPy does.
  if (step_limit < 3 * variables) return;
  if (variables > std::min(kMostGramVariables, kGramRowsPerTarget * targets_)) return;
  form_gram(executor);
  basis.emplace(targets, unit_columns);
}

bool Design::suits_pivoting(double positive_share) const {
  if (!gram || variables > std::min(length, kMostPivotingVariables)) return false;
  if (variables > kFewVariables && targets_ < kLeastPivotingTargets) return false;
  return variables <= kAlwaysPivotingVariables || positive_share >= kDenseShare;
}

void Design::try_pivoting() {
  if (!(equations.emplace(gram, Rule{}).error_growth() <= kMostErrorGrowth)) equations.reset();
}

void Design::read(const Data& columns, Executor& executor) {
  DataReader reader(columns, executor);
  for (Index j = 0; j < variables; ++j) {
    reader.read_item(j, unit_columns.row(j));
    scales.push_back(normalise(unit_columns.row(j), length, "A"));
    for (double& value : std::span(unit_columns.row(j), length)) {
      value = std::abs(value) < kNegligible ? 0.0 : value;
    }
  }
  const int exponent = std::ranges::max(scales, {}, &Scale::exponent).exponent;
  for (const Scale& scale : scales) {
    relative_norms.push_back(
        std::max(std::ldexp(scale.value, scale.exponent - exponent), kNegligible));
  }
}

// Each task takes a band of rows as far as the diagonal, and mirrors it.
void Design::form_gram(Executor& executor) {
  constexpr Index kBandRows = 48;
  gram = OwnedTile(variables, variables);
  const Index bands = ceil_div(variables, kBandRows);
  executor.parallel_for(bands, [&](Index task, int) {
    const Range band = Range{0, variables}.piece((bands - 1 - task) * kBandRows, kBandRows);
    for (Index first = 0; first < length; first += DataReader::kTileWidth) {
      executor.checkpoint();
      const Tile part =
          unit_columns.with_columns(Range{0, length}.piece(first, DataReader::kTileWidth));
      dense_loops().add_dots(part.with_rows(band), part.with_rows({0, band.end()}),
                             gram.with_rows(band));
    }
    for (Index j = 0; j < band.first; ++j) {
      for (Index i = band.first; i < band.end(); ++i) gram(j, i) = gram(i, j);
    }
  });
}

const ThinQr* Design::qr(Executor& executor) const {
  const Index least_targets = std::max(kLeastTargetsForQr, variables / kQrVariablesPerTarget);
  if (length <= variables || targets_ < least_targets) return nullptr;
  const std::lock_guard lock(mutex_);
  return qr_ ? &*qr_ : &qr_.emplace(unit_columns, executor);
}

}  // namespace mzkern::unmixing
