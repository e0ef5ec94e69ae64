#include "annotation/homologues.hpp"

namespace mzkern::annotation {
namespace {

constexpr std::int32_t kAhead = 16;  // look-ups whose memory is on its way

}  // namespace

Homologues::Homologues(std::span<const std::uint64_t> keys, std::span<const std::uint64_t> steps)
    : keys_(keys.begin(), keys.end()), table_(std::ssize(keys)), linked_(keys.size(), -1) {
  for (const std::uint64_t step : steps) steps_.insert(steps_.end(), {step, 0 - step});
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
    // Sift first, so that the slots of the keys that are left can be fetched ahead.
    std::vector<std::uint64_t> wanted((end - begin) * steps_.size() + 1);
    std::vector<std::size_t> ends{0};
    for (Index each = begin; each < end; ++each) {
      std::size_t size = ends.back();
      for (const std::uint64_t step : steps_) {
        wanted[size] = keys_[rows[each]] + step;
        size += table_.may_hold(wanted[size]);
      }
      ends.push_back(size);
    }
    for (Index each = 0; each < end - begin; ++each) {
      std::vector<std::int32_t>& links = links_[known + begin + each];
      links.reserve(ends[each + 1] - ends[each]);
      for (std::size_t place = ends[each]; place < ends[each + 1]; ++place) {
        table_.prefetch(wanted[std::min(place + kAhead, ends.back())]);
        const std::int32_t row = table_.find(wanted[place]);
        if (row != KeyTable::kAbsent) links.push_back(row);
      }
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
      if (linked_[row] < 0) {
        linked_[row] = static_cast<std::int32_t>(links_.size() + fresh.size());
        fresh.push_back(row);
      }
      believed.emplace_back(linked_[row], std::min(relatives[row], 1.0));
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
