#include "chromatography/deconvolve.hpp"

#include "chromatography/grouping.hpp"
#include "chromatography/profiles.hpp"
#include "chromatography/pruning.hpp"
#include "chromatography/spectra.hpp"

namespace mzkern::chromatography {
namespace {

// Shared fragments take more rounds to part than soft ions do.
constexpr int kFragmentRounds = 5, kSoftRounds = 2;
constexpr Index kIonsForClarity = 5;  // more would let many doubtful peaks pass for a clear one
constexpr float kEndOfProfile = 1e-3f;

// The m/z of an ion where a profile is high.
double local_mz(const Points& points, Index ion, const Model& model) {
  const auto first = points.scans.begin() + points.starts[ion];
  const auto last = points.scans.begin() + points.starts[ion + 1];
  const auto from = std::lower_bound(first, last, model.profile.begin);
  double moment = 0, total = 0;
  for (auto scan = from; scan != last && *scan < model.profile.end(); ++scan) {
    const Index i = scan - points.scans.begin();
    const double weight = model.profile.at(*scan) * std::max(points.intensity[i], 0.0f);
    moment += weight * points.mz[i], total += weight;
  }
  return total > 0 ? moment / total : points.mz[std::min(from, last - 1) - points.scans.begin()];
}

float clarity_of(const Mixture& mixture, std::span<const Index> places) {
  std::vector<float> clarities;
  for (const Index place : places) {
    const Share& share = mixture.shares[place];
    const Peak& peak = mixture.peaks.all[share.peak];
    if (mixture.owners[share.peak] != share.model) continue;
    clarities.push_back(peak.clarity * std::min(share.height / peak.height, 1.0f));
  }
  const Index count = std::min(std::ssize(clarities), kIonsForClarity);
  std::ranges::partial_sort(clarities, clarities.begin() + count, std::greater());
  return std::sqrt(sum_of(count, [&](Index i) { return squared(clarities[i]); }));
}

void append(Compounds& out, const Points& points, const Mixture& mixture, const Model& model,
            std::span<const Index> places) {
  out.centres.push_back(model.top.centre);
  const float blur = kFwhmPerSigma * Smoother(mixture.conditions.sigma).spread();
  const float width = model.top.width();
  out.widths.push_back(std::sqrt(std::max(squared(width) - squared(blur), squared(width / 2))));
  out.clarities.push_back(clarity_of(mixture, places));
  const std::vector<float>& values = model.profile.values;
  const auto is_signal = [](float value) { return value > kEndOfProfile; };
  const auto first = std::ranges::find_if(values, is_signal);
  const auto last = std::find_if(values.rbegin(), values.rend(), is_signal).base();
  out.first_scans.push_back(model.profile.begin + (first - values.begin()));
  out.profiles.insert(out.profiles.end(), first, last);
  out.profile_starts.push_back(std::ssize(out.profiles));
  for (const Index place : places) {
    const Share& share = mixture.shares[place];
    const Peak& peak = mixture.peaks.all[share.peak];
    out.ions.push_back(peak.ion);
    out.heights.push_back(share.height);
    out.mz.push_back(local_mz(points, peak.ion, model));
    out.clipped.push_back(peak.is_clipped && share.height > peak.height / 2);
  }
  out.spectrum_starts.push_back(std::ssize(out.ions));
}

Compounds collect(const Points& points, const Mixture& mixture) {
  const std::vector<std::vector<Index>> places = shares_by_model(mixture);
  std::vector<Index> order;
  for (Index model = 0; model < std::ssize(places); ++model) {
    if (!places[model].empty()) order.push_back(model);
  }
  std::ranges::stable_sort(order, {},
                           [&](Index model) { return mixture.models[model].top.centre; });
  Compounds out;
  for (const Index model : order)
    append(out, points, mixture, mixture.models[model], places[model]);
  return out;
}

}  // namespace

Compounds deconvolve(const Points& points, const Relatives& relatives, const Conditions& conditions,
                     Executor& executor) {
  Mixture mixture(points, conditions, find_peaks(points, conditions, executor));
  Grouping grouping(mixture, relatives, executor);
  grouping.assign(true);
  share_by_owner(mixture);
  for (int round = conditions.fragments ? kFragmentRounds : kSoftRounds; round > 0; --round) {
    refine_profiles(mixture, executor);
    drop_blends(mixture, executor);
    drop_copies(mixture);
    grouping.assign(round > 1);
    share_by_fit(mixture, executor);
  }
  return collect(points, mixture);
}

}  // namespace mzkern::chromatography
