// The search for every formula of each peak: plans it, shares it among threads, and collects it.
#pragma once

#include <limits>
#include <span>
#include <stdexcept>
#include <vector>

#include "formula/cache.hpp"
#include "formula/walker.hpp"

namespace mzkern::formula {

inline constexpr Index kUnlimited = std::numeric_limits<Index>::max() / 4;

struct TooManyCandidates : std::runtime_error {
  TooManyCandidates() : std::runtime_error("too many candidates") {}
};

struct Selection {
  bool sort = false;
  Index best = kUnlimited;   // formulas to keep for each peak; needs `sort`
  Index limit = kUnlimited;  // more formulas than this in all throw TooManyCandidates
};

struct Found {
  std::vector<Index> offsets;  // where each peak's formulas start, and where the last ones end
  Buffer<Word> codes;          // words x formulas
};

// Making one is cheap: tables are built by the first count or find. For one caller at a time.
class Search {
 public:
  Search(const Space& space, std::vector<Peak> peaks);

  const Layout& layout() const { return layout_; }
  Index peaks() const { return std::ssize(peaks_); }

  // An estimate of the work for one peak, in the steps of plan.hpp.
  double steps(Index peak, bool only_best) const;

  // These work on the peaks from `first` up to `last`. The first throws TooManyCandidates if a
  // sample shows that they have more than `limit` formulas, and takes a small share of the time.
  void refuse_by_sample(Index first, Index last, Index limit, Executor& executor);
  std::vector<Index> count(Index first, Index last, Executor& executor);
  Found find(Index first, Index last, const Selection& selection, Executor& executor);

 private:
  class Run;

  // Peaks whose masses are within a factor of two share a plan and a table.
  struct Tier {
    TableRecipe recipe;
    PlannedTable planned;
  };

  const Plan& plan_for(const Space& space, int tier);
  const PlannedTable& planned_for(Index peak) const;
  Work work_of(Index first, Index last) const;
  bool is_worth_counting(Index first, Index last) const;
  void build_tables(Executor& executor);

  MzScale scale_;
  std::vector<Peak> peaks_;
  std::vector<Window> windows_;
  Layout layout_;
  LinearForm ion_mass_;
  Filter filter_;
  std::vector<Tier> tiers_;
  std::vector<Work> work_;  // for each peak
};

}  // namespace mzkern::formula
