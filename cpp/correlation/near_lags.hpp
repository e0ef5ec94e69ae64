// Measures all pairs at the lags near zero, as a NearPlan says.
//
// Like a matrix product, it takes a tile at a time: a few references against a vector of ions.
#pragma once

#include <algorithm>
#include <vector>

#include "correlation/correlator.hpp"
#include "correlation/near_plan.hpp"

namespace mzkern::MZKERN_ISA::correlation {

template <class T>
class NearLags {
 public:
  // Two sums for each reference of a tile take half of the registers.
  static constexpr int kRows = std::min(kLanes<T>, kVectorRegisters / 4);
  // The spectra of this many references stay in the second-level cache while the ions go by.
  static constexpr Index kPanelRows = 192 / sizeof(T);

  NearLags(MatrixView<const T> data, const Settings& settings, const NearPlan& plan)
      : data_(data),
        settings_(settings),
        plan_(plan),
        blocks_(ceil_div(data.columns, kLanes<T>)),
        terms_(plan.bins() * plan.segments),
        whole_(blocks_ * settings.plan.bins()),
        as_reference_(blocks_ * terms_),
        as_ion_(blocks_ * terms_) {
    for (Index lag = 0; lag <= plan.reach; ++lag) {
      for (Index bin = 0; bin < plan.bins(); ++bin) {
        const double weight = plan.weights[bin] * plan.gains[bin];
        const Index step = lag * bin % plan.length;
        inverse_.emplace_back(weight * plan.cosines[step], weight * plan.sines[step]);
      }
    }
  }

  Index blocks() const { return blocks_; }

  // Every block must be transformed before any is measured.
  [[gnu::noinline]] void transform(Index index, Correlator<T>& correlator) const {
    const auto block = Block<T>::starting_at(index * kLanes<T>, data_.columns);
    correlator.keep(block);
    correlator.make_spectra(&whole_[index * settings_.plan.bins()]);

    const Buffer<Vec<T>> scans(data_.rows);
    const Vec<T> inverse_norm = read_standardised(data_, block, settings_.center, scans.data());
    for (Vec<T>& scan : scans) scan *= inverse_norm;
    for (Index bin = 0, term = index * terms_; bin < plan_.bins(); ++bin) {
      for (Index start = 0; start < data_.rows; start += plan_.segment, ++term) {
        const auto part = [&](Index first, Index end) {
          return partial_bin(scans.data(), start, first, end, bin);
        };
        as_reference_[term] = part(0, plan_.segment);
        as_ion_[term] = as_reference_[term] + part(-plan_.margin, 0) +
                        part(plan_.segment, plan_.segment + plan_.margin);
      }
    }
  }

  // Measures a panel of references against themselves and all later ions.
  [[gnu::noinline]] void measure(Index top, Measures<T> measures, Executor& executor) const {
    const Index ions = data_.columns, bottom = std::min(top + kPanelRows, ions);
    const auto for_each_tile = [&](auto&& visit) {
      for (Index block = top / kLanes<T>, tile = 0; block < blocks_; ++block) {
        executor.checkpoint();
        const Index end = std::min(bottom, (block + 1) * kLanes<T>);
        for (Index row = top; row < end; row += kRows) visit(row, block, kRows * tile++);
      }
    };
    // Two rounds, since the whole and the short spectra do not fit the cache together.
    const Buffer<Symmetry> symmetries(kPanelRows * blocks_);
    for_each_tile([&](Index row, Index block, Index place) {
      sum_whole_spectra(row, block, &symmetries[place]);
    });

    const Buffer<Complex<T>> cross(plan_.bins() * kRows);
    const Index lags = 2 * plan_.reach + 1;
    const Buffer<Vec<T>> values(lags * kRows);
    for_each_tile([&](Index first_row, Index block, Index place) {
      sum_segments(first_row, block, cross.data());
      invert(cross.data(), &values[plan_.reach], lags);
      const Index first = block * kLanes<T>, count = std::min<Index>(kLanes<T>, ions - first);
      for (Index r = 0, row = first_row; r < kRows && row < ions; ++r, ++row) {
        SpectrumSums<T> sums;
        sums.add(pearson(&cross[r]), symmetries[place + r].imaginary, symmetries[place + r].total);
        const BlockMeasures<T> measured = measures_of(maximum(&values[r * lags + plan_.reach]),
                                                      sums, broadcast<T>(1), settings_.dt);
        const BlockMeasures<T> mirrored = measured.mirrored();
        for (int lane = std::max<Index>(row - first, 0); lane < count; ++lane) {
          mirrored.write(lane, measures, (first + lane) * ions + row);
          measured.write(lane, measures, row * ions + first + lane);
        }
      }
    });
  }

 private:
  struct Symmetry {
    Vec<T> imaginary, total;
  };

  // What the scans from start + first to start + end, as far as they exist, add to a short bin.
  Complex<T> partial_bin(const Vec<T>* scans, Index start, Index first, Index end,
                         Index bin) const {
    first = std::max(first, -start), end = std::min(end, data_.rows - start);
    Vec<T> re{}, im{};
    for (Index t = first, step = (first + plan_.length) * bin % plan_.length; t < end; ++t) {
      re += scans[start + t] * T(plan_.cosines[step]);
      im -= scans[start + t] * T(plan_.sines[step]);
      step += bin - (step + bin < plan_.length ? 0 : plan_.length);
    }
    return {re, im};
  }

  // The lanes of the references from `row` on, in the first vector of an entry of their block.
  template <class Entry>
  MZKERN_INLINE static const T* lanes_of(const Entry& entry, Index row) {
    return reinterpret_cast<const T*>(&entry) + row % kLanes<T>;
  }

  // The symmetry index is defined on the whole cross spectrum, but needs no inverse.
  [[gnu::noinline]] void sum_whole_spectra(Index row, Index block, Symmetry* out) const {
    constexpr Index kRun = 128;  // longer sums would lose digits in float32
    const Index bins = settings_.plan.bins();
    const SpectrumBin<T>* const ions = &whole_[block * bins];
    const T* references = lanes_of(whole_[row / kLanes<T> * bins], row);
    std::fill_n(out, kRows, Symmetry{});
    for (Index first = 0; first < bins; first += kRun) {
      Vec<T> imaginary[kRows] = {}, total[kRows] = {};
      for (Index bin = first; bin < std::min(first + kRun, bins); ++bin) {
        const Vec<T> re = ions[bin].re, im = ions[bin].im, magnitude = ions[bin].magnitude;
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) {
          imaginary[r] += abs(im * references[r] - re * references[kLanes<T> + r]);
          total[r] += magnitude * references[2 * kLanes<T> + r];
        }
        references += 3 * kLanes<T>;
      }
#pragma GCC unroll 8
      for (int r = 0; r < kRows; ++r) out[r].imaginary += imaginary[r], out[r].total += total[r];
    }
  }

  // The short cross spectra of a tile: kRows for each bin.
  [[gnu::noinline]] void sum_segments(Index row, Index block, Complex<T>* cross) const {
    const Complex<T>* ion = &as_ion_[block * terms_];
    const T* references = lanes_of(as_reference_[row / kLanes<T> * terms_], row);
    for (Index bin = 0; bin < plan_.bins(); ++bin, cross += kRows) {
      Vec<T> re[kRows] = {}, im[kRows] = {};
      for (const Complex<T>* const end = ion + plan_.segments; ion < end; ++ion) {
        const Complex<T> own = *ion;
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) {
          re[r] = re[r] + own.re * references[r] + own.im * references[kLanes<T> + r];
          im[r] = im[r] + own.im * references[r] - own.re * references[kLanes<T> + r];
        }
        references += 2 * kLanes<T>;
      }
#pragma GCC unroll 8
      for (int r = 0; r < kRows; ++r) cross[r] = {re[r], im[r]};
    }
  }

  // Row r's filtered correlogram goes to both sides of values[r * stride].
  [[gnu::noinline]] void invert(const Complex<T>* cross, Vec<T>* values, Index stride) const {
    const std::complex<T>* factor = inverse_.data();
    for (Index lag = 0; lag <= plan_.reach; ++lag) {
      Vec<T> even[kRows] = {}, odd[kRows] = {};
      for (Index bin = 0; bin < plan_.bins(); ++bin, ++factor) {
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) {
          even[r] += cross[bin * kRows + r].re * factor->real();
          odd[r] += cross[bin * kRows + r].im * factor->imag();
        }
      }
#pragma GCC unroll 8
      for (int r = 0; r < kRows; ++r) {
        values[r * stride + lag] = even[r] - odd[r];
        values[r * stride - lag] = even[r] + odd[r];
      }
    }
  }

  Vec<T> pearson(const Complex<T>* cross) const {
    return accurate_sum<T>(
        0, plan_.bins(), [&](Index bin) { return cross[bin * kRows].re * T(plan_.weights[bin]); });
  }

  // As find_maximum. The values reach one lag further than the search, for the parabola.
  Maximum<T> maximum(const Vec<T>* values) const {
    // Rounding is in proportion to the whole correlogram, of which this may be a low stretch.
    constexpr T kLeastSize = 0.25;
    const Index last = plan_.reach - 1;
    Vec<T> highest = values[0];
    for (Index lag = -last; lag <= last; ++lag) highest = max(highest, values[lag]);
    const Vec<T> tie = kTie<T> * max(abs(highest), broadcast(kLeastSize)), tied = highest - tie;

    Vec<T> best{}, before{}, middle{}, after{};
    for (Index rank = 2 * last; rank >= 0; --rank) {
      const Index lag = lag_of(rank);
      const Mask<T> wins = values[lag] >= tied;
      best = wins ? broadcast(T(lag)) : best;
      before = wins ? values[lag - 1] : before;
      middle = wins ? values[lag] : middle;
      after = wins ? values[lag + 1] : after;
    }
    return {best + vertex<T>(before, middle, after, tie), highest};
  }

  MatrixView<const T> data_;
  const Settings& settings_;
  const NearPlan& plan_;
  Index blocks_, terms_;
  Buffer<SpectrumBin<T>> whole_;              // by block and bin
  Buffer<Complex<T>> as_reference_, as_ion_;  // by block, bin and segment
  std::vector<std::complex<T>> inverse_;      // by lag and bin
};

}  // namespace mzkern::MZKERN_ISA::correlation
