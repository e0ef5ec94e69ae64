#include "formula/search.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <memory>
#include <numeric>
#include <utility>

#include "formula/ranker.hpp"

namespace mzkern::formula {
namespace {

// Below this mass tables are small anyway, and more tiers would only mean more of them.
constexpr Mass kLowestCeiling = 64 * kDalton;
// Measured, in the steps of plan.hpp.
constexpr double kStepsPerPeak = 200;
constexpr double kStepsPerFilteredEntry = 8;
constexpr double kStepsToCopy = 3;
// Some tenths of a millisecond: enough to be worth a thread, and little to wait for at the end.
constexpr double kStepsPerTask = 300'000;
// A result larger than this is counted first even if that is slower, to spare the memory.
constexpr double kMostToHoldTwice = 1e7;
// With `best`, this many more formulas may gather before the worse ones are dropped.
constexpr Index kLeastSurplus = 64;
// A sample of 100,000 look-ups is good to some percent. Within these shares of a search, it sees
// enough formulas where they are rare, and costs little where each look-up gives many.
constexpr double kLookUpStepsToSample = 2e6;
constexpr double kLeastShare = 1.0 / 1024, kMostShare = 1.0 / 32;

const PlannedTable kNothingToSearch;

int tier_of(Window window) {
  return static_cast<int>(std::bit_width(static_cast<Word>(window.high / kLowestCeiling)));
}

std::vector<Window> windows_of(const Space& space, std::span<const Peak> peaks) {
  constexpr Mass kBeyondAnyWindow = static_cast<Mass>(2 * kMaxDaltons) * kDalton;
  Mass heaviest = 0;
  for (const Element& element : space.elements) {
    heaviest = std::min(heaviest + element.reach(), kBeyondAnyWindow);
  }
  std::vector<Window> windows;
  windows.reserve(peaks.size());
  for (const Peak& peak : peaks) {
    const auto [low, high] = window_of(peak, space.scale);
    windows.push_back({std::max(low, space.lightest), std::min(high, heaviest)});
  }
  return windows;
}

// Fields are as narrow as the heaviest tier allows.
Layout layout_for(const Space& space, std::span<const Window> windows) {
  Mass ceiling = 0;
  for (const Window& window : windows) {
    if (!window.empty()) ceiling = std::max(ceiling, kLowestCeiling << tier_of(window));
  }
  std::vector<int> widths;
  for (const auto& [mass, most] : space.elements) {
    const auto largest = static_cast<Word>(std::min(most, ceiling / mass));
    widths.push_back(static_cast<int>(std::bit_width(largest)));
  }
  return Layout(std::move(widths));
}

}  // namespace

// One count or find: its peaks cut into tasks, and the working memory of its threads.
class Search::Run {
 public:
  Run(const Search& search, Index first, Index last, const Selection& selection, Executor& executor)
      : search_(search), first_(first), last_(last), selection_(selection), executor_(executor) {
    for (Index peak = first; peak < last; ++peak) {
      if (tasks_.empty() || tasks_.back().steps >= kStepsPerTask) tasks_.push_back({peak, peak, 0});
      tasks_.back().last = peak + 1;
      tasks_.back().steps += search.steps(peak, selection.best != kUnlimited);
    }
    // Longest first, so that no thread is left alone with a long one at the end.
    std::sort(tasks_.begin(), tasks_.end(),
              [](const Task& a, const Task& b) { return a.steps > b.steps; });
    workers_.resize(executor.workers_for(tasks()));
  }

  std::vector<Index> count() {
    std::vector<Index> counts(last_ - first_);
    for_each_peak([&](Worker& worker, Index, Index peak) {
      Index count = 0;
      worker.walker.count(search_.planned_for(peak), search_.windows_[peak], [&](Index more) {
        count += more;
        tally(worker, more);
      });
      counts[peak - first_] = count;
    });
    return counts;
  }

  // Walks twice, and writes the result once.
  Found count_then_fill() {
    Found found = allocate(count());
    for_each_peak([&](Worker& worker, Index, Index peak) {
      const Codes target = codes_of(found, peak, peak + 1);
      Index filled = 0;
      worker.walker.list(search_.planned_for(peak), search_.windows_[peak], [&](Codes codes) {
        copy_codes(codes, target.slice(filled, codes.size));
        filled += codes.size;
      });
      if (selection_.sort) worker.ranker.sort(target, search_.peaks_[peak].mz);
    });
    return found;
  }

  // Walks once, and copies the result: better when a walk yields little for its cost.
  Found gather_then_join() {
    std::vector<Index> counts(last_ - first_);
    std::vector<CodeList> lists;
    for (Index task = 0; task < tasks(); ++task) lists.emplace_back(search_.layout_.words);
    for_each_peak([&](Worker& worker, Index task, Index peak) {
      const Codes kept = gather(worker, peak);
      counts[peak - first_] = kept.size;
      lists[task].append(kept);
    });

    workers_.clear();  // they still hold a copy of their last peak
    Found found = allocate(counts);
    executor_.parallel_for(tasks(), [&](Index task, int) {
      const CodeList list = std::move(lists[task]);
      copy_codes(list.from(0), codes_of(found, tasks_[task].first, tasks_[task].last));
    });
    return found;
  }

 private:
  struct Task {
    Index first, last;  // peaks
    double steps;
  };

  struct Worker {
    Worker(const Search& search, Executor& executor)
        : walker(search.layout_, search.filter_, executor),
          ranker(search.ion_mass_, search.scale_.divisor, executor),
          gathered(search.layout_.words) {}

    Walker walker;
    Ranker ranker;
    CodeList gathered;
    Index untallied = 0;
  };

  Index tasks() const { return std::ssize(tasks_); }

  template <class Visit>
  void for_each_peak(Visit visit) {
    executor_.parallel_for(tasks(), [&](Index task, int thread) {
      auto& worker = workers_[thread];
      if (!worker) worker = std::make_unique<Worker>(search_, executor_);
      for (Index peak = tasks_[task].first; peak < tasks_[task].last; ++peak) {
        visit(*worker, task, peak);
      }
    });
  }

  // Stops a hopeless search early. Threads report seldom, so allocate has the last word.
  void tally(Worker& worker, Index more) {
    constexpr Index kWorthReporting = 1 << 16;
    if ((worker.untallied += more) < kWorthReporting) return;
    if ((total_ += std::exchange(worker.untallied, 0)) > selection_.limit) {
      throw TooManyCandidates();
    }
  }

  Found allocate(const std::vector<Index>& counts) const {
    std::vector<Index> offsets(counts.size() + 1, 0);
    std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
    if (offsets.back() > selection_.limit) throw TooManyCandidates();
    Buffer<Word> codes(offsets.back() * search_.layout_.words);
    // Threads that meet on a new huge page would each clear it, so pages are shared out first.
    constexpr Index kWordsPerPage = (2 << 20) / sizeof(Word);
    executor_.parallel_for(ceil_div(codes.size(), kWordsPerPage),
                           [&](Index page, int) { codes[page * kWordsPerPage] = 0; });
    return {std::move(offsets), std::move(codes)};
  }

  Codes codes_of(const Found& found, Index first_peak, Index last_peak) const {
    const Index start = found.offsets[first_peak - first_], end = found.offsets[last_peak - first_];
    return {found.codes.data() + start, search_.layout_.words, end - start, found.offsets.back()};
  }

  // The formulas to keep for one peak. Once `best` of them are at hand, only a smaller error can
  // matter, so the window closes in as the walk goes on.
  Codes gather(Worker& worker, Index peak) {
    const Index best = selection_.best;
    const double mz = search_.peaks_[peak].mz;
    CodeList& list = worker.gathered;
    list.truncate(0);
    worker.walker.list(search_.planned_for(peak), search_.windows_[peak], [&](Codes codes) {
      tally(worker, std::clamp<Index>(best - list.size(), 0, codes.size));
      list.append(codes);
      if (list.size() < 2 * best + kLeastSurplus) return;
      worker.ranker.sort(list.from(0), mz);
      list.truncate(best);
      if (const double ppm = worker.ranker.error_at(best - 1); ppm < kMaxPpm) {
        constexpr double kAboveRounding = 1 + 1e-9;
        worker.walker.narrow_to(window_of({mz, ppm * kAboveRounding, 0}, search_.scale_));
      }
    });
    if (selection_.sort) worker.ranker.sort(list.from(0), mz);
    list.truncate(std::min(list.size(), best));
    return list.from(0);
  }

  const Search& search_;
  const Index first_, last_;
  const Selection selection_;
  Executor& executor_;
  std::vector<Task> tasks_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::atomic<Index> total_{0};
};

Search::Search(const Space& space, std::vector<Peak> peaks)
    : scale_(space.scale),
      peaks_(std::move(peaks)),
      windows_(windows_of(space, peaks_)),
      layout_(layout_for(space, windows_)) {
  std::vector<Mass> masses;
  for (const Element& element : space.elements) masses.push_back(element.mass);
  ion_mass_ = layout_.form(masses, scale_.offset);

  for (const Exclusion& exclusion : space.exclusions) {
    std::vector<Check>& checks = filter_.emplace_back();
    for (const auto& [weights, constant, test] : exclusion) {
      checks.push_back({layout_.form(weights, constant), test});
    }
  }

  work_.reserve(windows_.size());
  for (const Window& window : windows_) {
    work_.push_back(window.empty() ? Work{} : plan_for(space, tier_of(window)).work_for(window));
  }
}

const Plan& Search::plan_for(const Space& space, int tier) {
  if (tier >= std::ssize(tiers_)) tiers_.resize(tier + 1);
  auto& [recipe, planned] = tiers_[tier];
  if (planned.plan) return *planned.plan;
  recipe = {space.elements, kLowestCeiling << tier, layout_.widths};
  planned = find_cached(recipe);
  if (!planned.plan) {
    planned.plan = std::make_shared<Plan>(make_plan(recipe.elements, recipe.ceiling));
  }
  return *planned.plan;
}

const PlannedTable& Search::planned_for(Index peak) const {
  return windows_[peak].empty() ? kNothingToSearch : tiers_[tier_of(windows_[peak])].planned;
}

double Search::steps(Index peak, bool only_best) const {
  const Work& work = work_[peak];
  // A filter may reject so much that the window of `best` never closes in.
  const double steps_per_entry = !filter_.empty() ? kStepsPerFilteredEntry : only_best ? 0 : 1;
  return kStepsPerPeak + work.look_up_steps + work.entries * steps_per_entry;
}

Work Search::work_of(Index first, Index last) const {
  Work total{};
  for (Index peak = first; peak < last; ++peak) {
    total.look_up_steps += work_[peak].look_up_steps;
    total.entries += work_[peak].entries;
  }
  return total;
}

bool Search::is_worth_counting(Index first, Index last) const {
  const auto [look_up_steps, entries] = work_of(first, last);
  return entries * kStepsToCopy >= look_up_steps || entries > kMostToHoldTwice;
}

void Search::build_tables(Executor& executor) {
  std::vector<Tier*> missing;
  for (auto tier = tiers_.rbegin(); tier != tiers_.rend(); ++tier) {
    if (tier->planned.plan && !tier->planned.table) missing.push_back(&*tier);
  }
  if (missing.empty()) return;
  executor.parallel_for(std::ssize(missing), [&](Index task, int) {
    auto& [recipe, planned] = *missing[task];
    planned.table = std::make_shared<Table>(*planned.plan, layout_);
    keep_cached(recipe, planned);
  });
}

void Search::refuse_by_sample(Index first, Index last, Index limit, Executor& executor) {
  const auto [look_up_steps, entries] = work_of(first, last);
  if (2 * entries < static_cast<double>(limit)) return;  // too few even with no filter
  build_tables(executor);
  Sample sample(std::clamp(kLookUpStepsToSample / look_up_steps, kLeastShare, kMostShare));
  Walker walker(layout_, filter_, executor);
  walker.thin_by(sample);
  for (Index peak = first; peak < last; ++peak) {
    walker.count(planned_for(peak), windows_[peak], [&](Index more) {
      sample.add(more);
      if (sample.lower_bound() > static_cast<double>(limit)) throw TooManyCandidates();
    });
  }
}

std::vector<Index> Search::count(Index first, Index last, Executor& executor) {
  build_tables(executor);
  return Run(*this, first, last, {}, executor).count();
}

Found Search::find(Index first, Index last, const Selection& selection, Executor& executor) {
  build_tables(executor);
  Run run(*this, first, last, selection, executor);
  const bool keeps_all = filter_.empty() && selection.best == kUnlimited;
  const bool fill = keeps_all && is_worth_counting(first, last);
  return fill ? run.count_then_fill() : run.gather_then_join();
}

}  // namespace mzkern::formula
