// Sorts peaks by their shape, tallest first: each joins a model, or founds one.
#pragma once

#include "chromatography/models.hpp"

namespace mzkern::chromatography {

class Grouping {
 public:
  Grouping(Mixture& mixture, const Relatives& relatives, Executor& executor);

  // Gives each peak to the living model that suits it best. With `may_found`, a clear peak that
  // has the shape of none becomes a model, unless it was one and has been dropped.
  void assign(bool may_found);

 private:
  struct Choice {
    Index model = kNone;
    float excess = 1;  // of the distance over what noise explains
  };

  Index leader_of(Index peak, const Relatives& relatives) const;
  float excess_distance(const Peak& peak, const Model& model, float distance) const;
  Choice best_model(Index peak) const;
  bool follows_leader(Index peak);
  void join(Index peak, Index model, bool is_independent);

  Mixture& mixture_;
  Executor& executor_;
  std::vector<Index> tallest_first_;
  std::vector<char> was_dropped_;
  std::vector<Index> leaders_;  // the taller isotope or adduct of each peak, or kNone
};

}  // namespace mzkern::chromatography
