#include "formula/walker.hpp"

#include <algorithm>
#include <utility>

namespace mzkern::formula {
namespace {

// Loop turns and entries between two looks at the clock: a millisecond at the most.
constexpr Index kStepsPerCheckpoint = 1 << 16;

}  // namespace

Walker::Walker(const Layout& layout, const Filter& filter, Executor& executor)
    : layout_(layout),
      filter_(filter),
      executor_(executor),
      steps_to_checkpoint_(kStepsPerCheckpoint),
      looped_code_(layout.words),
      bases_(layout.words * kBatchProbes),
      block_(layout.words * kBlockStride) {}

void Walker::count(const PlannedTable& planned, Window window,
                   const std::function<void(Index)>& take) {
  if (!filter_.empty()) return list(planned, window, [&](Codes codes) { take(codes.size); });
  take_count_ = &take;
  take_codes_ = nullptr;
  walk(planned, window);
  take_count_ = nullptr;
}

void Walker::list(const PlannedTable& planned, Window window,
                  const std::function<void(Codes)>& take) {
  take_codes_ = &take;
  walk(planned, window);
  take_codes_ = nullptr;
}

void Walker::narrow_to(Window window) {
  window_ = {std::max(window_.low, window.low), std::min(window_.high, window.high)};
}

void Walker::walk(const PlannedTable& planned, Window window) {
  if (window.empty()) return;
  if (planned.plan.get() != plan_) prepare(*planned.plan);
  table_ = planned.table.get();
  window_ = window;
  std::fill(looped_code_.begin(), looped_code_.end(), 0);
  if (!loops_.empty()) {
    run_loop(0, 0);
  } else if (sample_) {
    sample_->draw(1, [&](Index) { look_up(0); });
  } else {
    look_up(0);
  }
  scan_batch();
}

void Walker::prepare(const Plan& plan) {
  plan_ = &plan;
  pivot_ = Modulus(plan.elements[plan.pivot].mass);
  pivot_field_ = layout_.fields[plan.pivot];

  Mass reach = 0;
  const auto extend_reach = [&](int element) {
    reach = std::min(reach + plan.elements[element].reach(), plan.ceiling);
  };
  extend_reach(plan.pivot);
  for (const int element : plan.tabulated) extend_reach(element);
  loops_.resize(plan.looped.size());
  for (std::size_t depth = loops_.size(); depth-- > 0;) {
    const int element = plan.looped[depth];
    loops_[depth] = {plan.elements[element], layout_.fields[element], reach};
    extend_reach(element);
  }
}

// `mass` is that of the outer loops' atoms.
void Walker::run_loop(std::size_t depth, Mass mass) {
  const auto [element, field, reach_inside] = loops_[depth];
  const bool innermost = depth + 1 == loops_.size();
  const Mass shortfall = window_.low - mass - reach_inside;
  const std::int64_t fewest = shortfall > 0 ? ceil_div(shortfall, element.mass) : 0;
  if (innermost && sample_) return sample_loop(loops_[depth], fewest, mass);

  Word& word = looped_code_[field.word];
  const Word without_element = word;
  std::int64_t count = fewest;
  for (mass += count * element.mass; count <= element.most && mass <= window_.high; ++count) {
    word = without_element + static_cast<Word>(count) * field.one();
    if (innermost) {
      look_up(mass);
    } else {
      run_loop(depth + 1, mass);
    }
    mass += element.mass;
  }
  word = without_element;
  note_work(count - fewest + 1);
}

// The innermost loop, jumping from one drawn turn to the next.
void Walker::sample_loop(const Loop& loop, std::int64_t fewest, Mass mass) {
  const std::int64_t most = std::min(loop.element.most, (window_.high - mass) / loop.element.mass);
  Word& word = looped_code_[loop.field.word];
  const Word without_element = word;
  sample_->draw(std::max<Index>(most - fewest + 1, 0), [&](Index turn) {
    word = without_element + static_cast<Word>(fewest + turn) * loop.field.one();
    look_up(mass + (fewest + turn) * loop.element.mass);
    scan_batch();
  });
  word = without_element;
  note_work(1);
}

// What remains of the window is cut wherever it crosses a multiple of the pivot's mass.
inline void Walker::look_up(Mass mass) {
  const Mass lowest = std::max<Mass>(window_.low - mass, 0);
  auto [quotient, low] = pivot_.divide(lowest);
  for (Mass high = low + (window_.high - mass - lowest); high >= 0; high -= pivot_.mass()) {
    probes_[batch_probes_] = table_->aim(quotient, low, std::min(high, pivot_.mass() - 1));
    if (take_codes_) {
      Word* base = bases_.data() + batch_probes_;
      for (int word = 0; word < layout_.words; ++word)
        base[word * kBatchProbes] = looped_code_[word];
      base[pivot_field_.word * kBatchProbes] += static_cast<Word>(quotient) << pivot_field_.shift;
    }
    if (++batch_probes_ == kBatchProbes) scan_batch();
    ++quotient;
    low = 0;
  }
}

void Walker::scan_batch() {
  const std::span<Probe> probes(probes_.data(), std::exchange(batch_probes_, 0));
  for (Probe& probe : probes) table_->locate(probe);
  if (take_codes_) return list_batch(probes);

  const Index matches =
      on_active_isa([&](auto isa) { return Loops<isa()>::count_matches(*table_, probes); });
  (*take_count_)(matches);
  note_work(std::ssize(probes) + matches);
}

// Takes as many probes at a time as a block has room for, or else the front of a long one.
void Walker::list_batch(std::span<Probe> probes) {
  for (std::size_t first = 0; first < probes.size();) {
    std::size_t last = first;
    Index entries = 0;
    while (last < probes.size() && (entries += probes[last].size()) <= kBlockEntries) ++last;
    if (last > first) {
      list_block(probes.subspan(first, last - first), &bases_[first]);
    } else {
      Probe front = probes[first];
      front.last = probes[first].first += kBlockEntries;
      list_block({&front, 1}, &bases_[first]);
    }
    first = last;
    note_work(kBlockEntries);
  }
}

void Walker::list_block(std::span<const Probe> probes, const Word* bases) {
  Codes found{block_.data(), layout_.words, 0, kBlockStride};
  on_active_isa([&](auto isa) {
    for (int word = 0; word < found.words; ++word) {
      found.size = Loops<isa()>::write_matches(*table_, probes, word, bases + word * kBatchProbes,
                                               found.plane(word));
    }
    for (auto checks = filter_.begin(); checks != filter_.end() && found.size > 0; ++checks) {
      found.size = Loops<isa()>::exclude(*checks, found);
    }
  });
  if (found.size > 0) (*take_codes_)(found);
}

inline void Walker::note_work(Index steps) {
  steps_to_checkpoint_ -= steps;
  if (steps_to_checkpoint_ > 0) return;
  steps_to_checkpoint_ = kStepsPerCheckpoint;
  executor_.checkpoint();
}

}  // namespace mzkern::formula
