// Correlates a few long traces one at a time, each spread over all lanes.
#include <algorithm>
#include <vector>

#include "correlation/correlate.hpp"
#include "correlation/lane_transform.hpp"
#include "correlation/measures.hpp"
#include "correlation/spread_trace.hpp"
#include "correlation/steps.hpp"
#include "runtime/per_worker.hpp"

namespace mzkern::MZKERN_ISA::correlation {
namespace {

template <class T>
struct Spectrum {
  explicit Spectrum(const Plan& plan) : bins(plan.bins()) {}

  Buffer<Complex<T>> bins;
  T inverse_norm = 0;
};

// From a spread trace to its spectrum; see Transform::run.
template <class T>
struct SpectrumStep {
  static constexpr bool kAfterForward = true, kBeforeInverse = false;
  const LaneTransform<T>* lanes;

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T> bin) const {
    return lanes->forward(index, bin);
  }
  void finish() const {}
};

// From two spectra to their correlogram, as Product does it for a block.
template <class T>
struct CrossStep {
  static constexpr bool kAfterForward = false, kBeforeInverse = true;
  const LaneTransform<T>* lanes;
  const Settings* settings;
  const Complex<T>*reference, *spectrum;
  T unit;
  SpectrumSums<T>* sums;
  Vec<T> real{}, imaginary{}, total{};

  MZKERN_INLINE Complex<T> cross(Index index) const {
    const T weight = settings->plan.holds_conjugate_of(index) ? unit : 2 * unit;
    return turn_lanes<kInverse>(spectrum[index], reference[index]) * weight;
  }

  MZKERN_INLINE Complex<T> operator()(Index index, Complex<T>) {
    const Complex<T> bin = cross(index);
    real += bin.re;
    imaginary += abs(bin.im);
    total += magnitude(bin);
    const Vec<T> gains = load_as<T>(settings->gains.data() + index * kLanes<T>);
    return lanes->inverse(index, {bin.re * gains, bin.im * gains});
  }

  MZKERN_INLINE void finish() const { sums->add(real, imaginary, total); }
};

// What all threads of a call share.
template <class T>
class SpreadCorrelator {
 public:
  SpreadCorrelator(MatrixView<const T> data, const Settings& settings, Executor& executor)
      : data_(data),
        settings_(settings),
        executor_(executor),
        transform_(settings.plan, executor),
        lanes_(settings.plan) {}

  template <class Source>
  void transform(std::span<const Source> trace, Spectrum<T>& target) const {
    target.inverse_norm = spread(trace, settings_.center, transform_.halves(target.bins.data()));
    transform_.run(target.bins.data(), SpectrumStep<T>{&lanes_});
  }

  void transform(Index ion, Spectrum<T>& target) const {
    const T* trace = &data_(0, ion);
    if (data_.row_stride != 1) {
      T* const gathered = reinterpret_cast<T*>(transform_.halves(target.bins.data()).negacyclic);
      for (Index t = 0; t < data_.rows; ++t) gathered[t] = data_(t, ion);
      trace = gathered;
    }
    transform(std::span(trace, data_.rows), target);
  }

  // A correlogram, which `scale` takes to that of traces of unit length.
  struct Result {
    SpreadCorrelogram<T> correlogram;
    T scale;
    SpectrumSums<T> sums;
  };

  // The result lies in `work`, which may be `spectrum` itself.
  Result correlate(const Spectrum<T>& reference, const Spectrum<T>& spectrum,
                   Spectrum<T>& work) const {
    Result result{{transform_.halves(work.bins.data()), data_.rows, settings_.reach},
                  reference.inverse_norm * spectrum.inverse_norm,
                  {}};
    const T unit = T(1) / (settings_.plan.length * kLanes<T>);
    const CrossStep<T> step{&lanes_, &settings_,  reference.bins.data(), spectrum.bins.data(),
                            unit,    &result.sums};
    // The first two lanes hold the frequencies 0 and Nyquist, which a one-sided sum counts in full.
    result.sums.magnitude.add(lane_numbers<T>() < 2 ? magnitude(step.cross(0)) : T(0));
    transform_.run(work.bins.data(), step);
    return result;
  }

  BlockMeasures<T> measures(const Result& result) const {
    SpectrumSums<T> sums;
    sums.add(broadcast(sum_of_lanes(result.sums.real.total)),
             broadcast(sum_of_lanes(result.sums.imaginary.total)),
             broadcast(sum_of_lanes(result.sums.magnitude.total)));
    return measures_of(result.correlogram.maximum(), sums, broadcast(result.scale), settings_.dt);
  }

  // Runs run(task, work) for each task, with one Spectrum a thread to work in.
  template <class Run>
  void for_each_task(Index tasks, Run&& run) const {
    PerWorker<Spectrum<T>> work(executor_.workers_for(tasks));
    executor_.parallel_for(
        tasks, [&](Index task, int worker) { run(task, work.get(worker, settings_.plan)); });
  }

  // Calls report(ion, result) for each ion.
  template <class Report>
  void against(std::span<const double> trace, Report&& report) const {
    Spectrum<T> reference(settings_.plan);
    transform(trace, reference);
    for_each_task(data_.columns, [&](Index ion, Spectrum<T>& work) {
      transform(ion, work);
      report(ion, correlate(reference, work, work));
    });
  }

  // Calls report(pair, measures) for each pair.
  template <class Report>
  void among(std::span<const Index> references, std::span<const Index> ions,
             Report&& report) const {
    std::vector<Spectrum<T>> spectra;
    while (std::ssize(spectra) < data_.columns) spectra.emplace_back(settings_.plan);
    executor_.parallel_for(data_.columns, [&](Index ion, int) { transform(ion, spectra[ion]); });
    for_each_task(std::ssize(ions), [&](Index pair, Spectrum<T>& work) {
      report(pair, measures(correlate(spectra[references[pair]], spectra[ions[pair]], work)));
    });
  }

 private:
  MatrixView<const T> data_;
  const Settings& settings_;
  Executor& executor_;
  Transform<T> transform_;
  LaneTransform<T> lanes_;
};

}  // namespace
}  // namespace mzkern::MZKERN_ISA::correlation

namespace mzkern::correlation {

using namespace MZKERN_ISA::correlation;

template <Isa isa, class T>
void SpreadKernels<isa, T>::correlate(Data data, Reference reference, const Settings& settings,
                                      Measures<T> measures, Executor& executor) {
  const SpreadCorrelator<T> correlator(data, settings, executor);
  correlator.against(reference, [&](Index ion, const auto& result) {
    correlator.measures(result).write(0, measures, ion);
  });
}

template <Isa isa, class T>
void SpreadKernels<isa, T>::correlograms(Data data, Reference reference, const Settings& settings,
                                         MatrixView<T> values, Executor& executor) {
  const SpreadCorrelator<T> correlator(data, settings, executor);
  correlator.against(reference, [&](Index ion, const auto& result) {
    for (Index lag = 1 - data.rows; lag < data.rows; ++lag) {
      values(lag + data.rows - 1, ion) = result.correlogram.at(lag) * result.scale;
    }
  });
}

template <Isa isa, class T>
void SpreadKernels<isa, T>::all_pairs(Data data, const Settings& settings, Measures<T> measures,
                                      Executor& executor) {
  std::vector<Index> references, ions;
  for (Index row = 0; row < data.columns; ++row) {
    for (Index ion = row; ion < data.columns; ++ion) references.push_back(row), ions.push_back(ion);
  }
  const SpreadCorrelator<T> correlator(data, settings, executor);
  correlator.among(references, ions, [&](Index pair, const BlockMeasures<T>& measured) {
    measured.mirrored().write(0, measures, ions[pair] * data.columns + references[pair]);
    measured.write(0, measures, references[pair] * data.columns + ions[pair]);
  });
}

template <Isa isa, class T>
void SpreadKernels<isa, T>::listed_pairs(Data data, std::span<const Index> references,
                                         std::span<const Index> ions, const Settings& settings,
                                         Measures<T> measures, Executor& executor) {
  const SpreadCorrelator<T> correlator(data, settings, executor);
  correlator.among(references, ions, [&](Index pair, const BlockMeasures<T>& measured) {
    measured.write(0, measures, pair);
  });
}

template struct SpreadKernels<MZKERN_ISA::kIsa, float>;
template struct SpreadKernels<MZKERN_ISA::kIsa, double>;

}  // namespace mzkern::correlation
