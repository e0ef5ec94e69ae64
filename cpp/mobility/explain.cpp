#include "mobility/explain.hpp"

#include <algorithm>
#include <functional>

namespace mzkern::mobility {
namespace {

// Cut by size alone, so that sums do not depend on the thread count.
constexpr Index kChannelsPerTask = 256;

void add_to(std::vector<double>& sums, const std::vector<double>& terms) {
  std::ranges::transform(sums, terms, sums.begin(), std::plus{});
}

void add_transpose(std::vector<double>& matrix, Index size) {
  for (Index row = 0; row < size; ++row) {
    for (Index column = row; column < size; ++column) {
      matrix[column * size + row] = matrix[row * size + column] += matrix[column * size + row];
    }
  }
}

}  // namespace

Tally::Tally(const Species& species)
    : sets(species.count * species.count),
      gradient(species.parameters()),
      curvature(species.parameters() * species.parameters()) {}

void Tally::add(const Tally& other) {
  triples += other.triples;
  add_to(sets, other.sets);
  add_to(gradient, other.gradient);
  add_to(curvature, other.curvature);
}

Tally explain(const Channels& channels, const Species& species, const Findings& findings,
              Executor& executor) {
  const Index tasks = ceil_div(channels.count, kChannelsPerTask);
  std::vector<Tally> parts(tasks, Tally(species));
  executor.parallel_for(tasks, [&](Index task, int) {
    const Index first = task * kChannelsPerTask;
    const Index end = std::min(channels.count, first + kChannelsPerTask);
    on_active_isa([&](auto isa) {
      explain_range<isa()>(channels, species, first, end, findings, parts[task]);
    });
  });
  Tally total(species);
  for (const Tally& part : parts) total.add(part);
  add_transpose(total.curvature, species.parameters());
  return total;
}

}  // namespace mzkern::mobility
