#include "annotation/homologues.hpp"

namespace mzkern::annotation {

Homologues::Homologues(std::span<const std::uint64_t> keys, std::span<const std::uint64_t> steps)
    : keys_(keys.begin(), keys.end()), table_(std::ssize(keys)) {
  for (const std::uint64_t step : steps) steps_.insert(steps_.end(), {step, 0 - step});
  constexpr std::int32_t kAhead = 16;
  for (std::int32_t row = 0; row < rows(); ++row) {
    if (row + kAhead < rows()) table_.prefetch(keys[row + kAhead]);
    const std::int32_t first = table_.insert(keys[row], row);
    if (first != row) repeats_.emplace_back(row, first);
  }
}

void Homologues::link(std::span<const std::int32_t> rows, Executor& executor) {
  const Index known = std::ssize(links_);
  links_.resize(known + rows.size());
  for_blocks(std::ssize(rows), kPeaksPerTask, executor, [&](Index begin, Index end) {
    std::vector<std::int32_t> found(steps_.size());
    for (Index each = begin; each < end; ++each) {
      const std::uint64_t key = keys_[rows[each]], next = keys_[rows[std::min(each + 1, end - 1)]];
      std::size_t size = 0;
      for (const std::uint64_t step : steps_) {
        table_.prefetch(next + step);
        found[size] = table_.find(key + step);
        size += found[size] != KeyTable::kAbsent;
      }
      links_[known + each].assign(found.begin(), found.begin() + size);
    }
  });
}

void Homologues::count(std::span<const double> belief, double least, std::span<double> relatives,
                       Executor& executor) {
  // `relatives` first holds the belief in each formula, at its first row.
  std::copy(belief.begin(), belief.end(), relatives.begin());
  for (const auto& [row, first] : repeats_) relatives[first] += belief[row], relatives[row] = 0;
  std::vector<std::pair<std::int32_t, double>> believed;
  std::vector<std::int32_t> fresh;
  for (std::int32_t row = 0; row < rows(); ++row) {
    if (relatives[row] >= least) {
      const std::int32_t next = linked_.size(), place = linked_.insert(keys_[row], next);
      if (place == next) fresh.push_back(row);
      believed.emplace_back(place, std::min(relatives[row], 1.0));
    }
    relatives[row] = 0;
  }
  link(fresh, executor);
  for (const auto& [place, weight] : believed) {
    for (const std::int32_t row : links_[place]) relatives[row] += weight;
  }
  for (const auto& [row, first] : repeats_) relatives[row] = relatives[first];
}

}  // namespace mzkern::annotation
