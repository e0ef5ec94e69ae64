// Correlates one block of ions with one reference: transform, product, filter, inverse, maximum.
#pragma once

#include <vector>

#include "correlation/correlate.hpp"
#include "correlation/maximum.hpp"
#include "correlation/measures.hpp"
#include "correlation/steps.hpp"
#include "correlation/traces.hpp"
#include "correlation/transform.hpp"
#include "runtime/buffer.hpp"

namespace mzkern::MZKERN_ISA::correlation {

// What all threads of a call share: the tables of the settings, in the type of the data.
template <class T>
struct Setup {
  Setup(const Settings& settings, Executor& executor)
      : settings(settings),
        transform(settings.plan, executor),
        gains(settings.gains.begin(), settings.gains.end()) {}

  const Settings& settings;
  Transform<T> transform;
  std::vector<T> gains;  // of the low-pass filter, one a bin
};

// One bin of a block of traces of unit length, weighted so that either side of a pair may be it.
template <class T>
struct SpectrumBin {
  Vec<T> re, im, magnitude;
};

// One thread's working memory, and the steps that use it.
template <class T>
class Correlator {
 public:
  Correlator(const Setup<T>& setup, MatrixView<const T> data)
      : setup_(setup),
        plan_(setup.settings.plan),
        data_(data),
        bins_(plan_.bins()),
        stretch_maxima_(ceil_div(plan_.length / 4, kStretch)) {}

  // With too many scans for a Lookahead, each visit to a page should serve two blocks.
  static bool reads_in_twos(MatrixView<const T> data) {
    return data.column_stride == 1 && data.rows > Lookahead<T>::kMostScans;
  }

  // Correlates the ions from `first` to `end` with one reference, and calls report(ion, count)
  // after each block. No spectrum outlives its stay in the cache.
  template <class Report>
  void correlate(Index first, Index end, const ReferenceBin<T>* reference, Report&& report) {
    constexpr int kWidth = kLanes<T>;
    for (; reads_in_twos(data_) && end - first >= 2 * kWidth; first += 2 * kWidth) {
      if (second_.size() == 0) second_ = Buffer<Vec<T>>(data_.rows);
      correlate_block(data_, Block<T>::starting_at(first, end), reference, second_.data());
      report(first, kWidth);
      const auto* copy = reinterpret_cast<const T*>(second_.data());
      correlate_block({copy, data_.rows, kWidth, kWidth, 1}, Block<T>::starting_at(0, kWidth),
                      reference);
      report(first + kWidth, kWidth);
    }
    for (; first < end; first += kWidth) {
      const auto block = Block<T>::starting_at(first, end);
      correlate_block(data_, block, reference);
      report(first, block.count);
    }
  }

  // Transforms a block, to correlate it with several references or to make references of it.
  [[gnu::noinline]] void keep(const Block<T>& block) {
    if (kept_.size() == 0) {
      kept_ = Buffer<Complex<T>>(plan_.bins());
      magnitudes_ = Buffer<Vec<T>>(plan_.bins());
    }
    load(data_, block, kept_.data(), nullptr);
    setup_.transform.run(kept_.data(), KeepStep<T>{magnitudes_.data()});
  }

  [[gnu::noinline]] void correlate_kept(const ReferenceBin<T>* reference) {
    const CorrelateKeptStep<T> step{start_product(reference), kept_.data(), magnitudes_.data()};
    setup_.transform.run(bins_.data(), step);
  }

  // Writes one lane of the kept block as a reference.
  template <class Target>
  [[gnu::noinline]] void make_reference(int lane, ReferenceBin<Target>* reference) const {
    const T unit = inverse_norms_[lane] / plan_.length;
    for (Index bin = 0; bin < plan_.bins(); ++bin) {
      const T weight = unit * weight_of(bin);
      reference[bin] = {Target(kept_[bin].re[lane] * weight), Target(-kept_[bin].im[lane] * weight),
                        Target(magnitudes_[bin][lane] * (unit * one_sided_weight_of(bin)))};
    }
  }

  // Writes all lanes of the kept block, for sums over cross spectra that need no common scale.
  void make_spectra(SpectrumBin<T>* spectra) const {
    for (Index bin = 0; bin < plan_.bins(); ++bin) {
      const Vec<T> weight = inverse_norms_ * std::sqrt(weight_of(bin));
      spectra[bin] = {kept_[bin].re * weight, kept_[bin].im * weight,
                      magnitudes_[bin] * inverse_norms_ * std::sqrt(one_sided_weight_of(bin))};
    }
  }

  // The measures of the last correlation.
  [[gnu::noinline]] BlockMeasures<T> measures() {
    const Maximum<T> maximum = find_maximum(correlogram(), data_.rows, stretch_maxima_.data());
    return measures_of(maximum, sums_, inverse_norms_, setup_.settings.dt);
  }

  // Calls take(lag, values) for every lag of the last correlation.
  template <class Take>
  void for_each_lag(Take&& take) const {
    correlogram().for_each_lag(
        0, plan_.length / 4, [&](Index lag, Vec<T> values) { take(lag, values * inverse_norms_); });
  }

 private:
  [[gnu::noinline]] void correlate_block(MatrixView<const T> source, const Block<T>& block,
                                         const ReferenceBin<T>* reference,
                                         Vec<T>* next_block = nullptr) {
    load(source, block, bins_.data(), next_block);
    const CorrelateStep<T> step{start_product(reference), Lookahead<T>::after(block, source)};
    setup_.transform.run(bins_.data(), step);
  }

  T weight_of(Index bin) const { return plan_.holds_conjugate_of(bin) ? 1 : 2; }

  T one_sided_weight_of(Index bin) const {
    const Index frequency = plan_.frequencies[bin];
    return frequency == 0 || frequency == plan_.length / 2 ? 2 : weight_of(bin);
  }

  Correlogram<T> correlogram() const {
    return {setup_.transform.halves(bins_.data()), std::min(setup_.settings.reach, data_.rows)};
  }

  Product<T> start_product(const ReferenceBin<T>* reference) {
    sums_ = {};
    return {reference, setup_.gains.data(), &sums_};
  }

  // Puts the standardised traces in both halves. Dividing by their lengths waits for the results.
  [[gnu::noinline]] void load(MatrixView<const T> source, const Block<T>& block, Complex<T>* bins,
                              Vec<T>* next_block) {
    const Halves<T> halves = setup_.transform.halves(bins);
    Complex<T>* const folded = halves.cyclic;
    // The pairs below `full` hold two scans, those below `early` one, and the rest none.
    const Index early = std::min(data_.rows, halves.pairs), full = data_.rows - early;

    Extent<T> extent;
    read_scans(source, block, 0, early, &folded->re, 2, extent, next_block);
    read_scans(source, block, early, data_.rows, &folded->im, 2, extent, next_block);
    const auto sum_of = [=](auto f) {
      return accurate_sum<T>(0, full, [=](Index t) { return f(folded[t].re) + f(folded[t].im); }) +
             accurate_sum<T>(full, early, [=](Index t) { return f(folded[t].re); });
    };
    const auto standardise = standardiser_for(extent, data_.rows, setup_.settings.center, sum_of);

    const auto put = [=](Index t, Complex<T> pair) {
      halves.cyclic[t] = pair;
      halves.negacyclic[t] = pair;
      return pair.re * pair.re + pair.im * pair.im;
    };
    const auto put_two = [=](Index t) {
      return put(t, {standardise(folded[t].re), standardise(folded[t].im)});
    };
    const auto put_one = [=](Index t) { return put(t, {standardise(folded[t].re), Vec<T>{}}); };
    const Vec<T> squares =
        accurate_sum<T>(0, full, put_two) + accurate_sum<T>(full, early, put_one);
    for (Index t = early; t < halves.pairs; ++t) put(t, {Vec<T>{}, Vec<T>{}});
    inverse_norms_ = T(1) / sqrt(squares);
  }

  const Setup<T>& setup_;
  const Plan& plan_;
  MatrixView<const T> data_;
  Buffer<Complex<T>> bins_, kept_;
  Buffer<Vec<T>> second_, magnitudes_, stretch_maxima_;
  Vec<T> inverse_norms_{};
  SpectrumSums<T> sums_;
};

}  // namespace mzkern::MZKERN_ISA::correlation
