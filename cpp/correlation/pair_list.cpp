#include "correlation/pair_list.hpp"

#include <algorithm>
#include <unordered_map>

namespace mzkern::correlation {

void sort_pairs(std::vector<Pair>& pairs) { std::ranges::sort(pairs); }

PairList join(std::vector<std::vector<Pair>> parts) {
  std::size_t total = 0;
  for (const std::vector<Pair>& part : parts) total += part.size();
  PairList list;
  list.references.reserve(total);
  list.ions.reserve(total);
  for (std::vector<Pair>& part : parts) {
    for (const auto& [reference, ion] : std::exchange(part, {})) {
      list.references.push_back(reference);
      list.ions.push_back(ion);
    }
  }
  return list;
}

std::vector<Index> run_starts(std::span<const Index> references) {
  std::vector<Index> starts;
  for (Index place = 0; place < std::ssize(references); ++place) {
    if (place == 0 || references[place] != references[place - 1]) starts.push_back(place);
  }
  starts.push_back(std::ssize(references));
  return starts;
}

// Ions take seats in the order in which they are met, so a reference's partners sit together.
std::vector<Seating> seat(std::span<const Index> ions, std::span<const Index> starts, int lanes) {
  std::unordered_map<Index, Index> seats;
  std::vector<Seating> seatings;
  for (int slot = 0; slot + 1 < std::ssize(starts); ++slot) {
    for (Index place = starts[slot]; place < starts[slot + 1]; ++place) {
      const auto [found, is_new] = seats.try_emplace(ions[place], std::ssize(seats));
      const Index vector = found->second / lanes;
      if (vector == std::ssize(seatings)) seatings.emplace_back();
      if (is_new) seatings[vector].ions.push_back(ions[place]);
      seatings[vector].entries.push_back({place, slot, static_cast<int>(found->second % lanes)});
    }
  }
  return seatings;
}

}  // namespace mzkern::correlation
