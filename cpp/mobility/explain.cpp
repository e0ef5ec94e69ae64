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

}  // namespace

Tally::Tally(Index species)
    : sets(species * species),
      members(species),
      need(species),
      gradient(species * kSlopes),
      curvature(species * kSlopes * kSlopes) {}

void Tally::add(const Tally& other) {
  triples += other.triples;
  add_to(sets, other.sets);
  add_to(members, other.members);
  add_to(need, other.need);
  add_to(gradient, other.gradient);
  add_to(curvature, other.curvature);
}

Tally explain(const Channels& channels, const Species& species, std::span<double> evidence,
              std::span<double> amounts, Executor& executor) {
  const Index tasks = ceil_div(channels.count, kChannelsPerTask);
  std::vector<Tally> parts(tasks, Tally(species.count));
  executor.parallel_for(tasks, [&](Index task, int) {
    const Index first = task * kChannelsPerTask;
    const Index end = std::min(channels.count, first + kChannelsPerTask);
    on_active_isa([&](auto isa) {
      explain_range<isa()>(channels, species, first, end, evidence, amounts, parts[task]);
    });
  });
  Tally total(species.count);
  for (const Tally& part : parts) total.add(part);
  return total;
}

}  // namespace mzkern::mobility
