// Binds the loops of annotation.
#include <limits>

#include "annotation/beliefs.hpp"
#include "annotation/composition.hpp"
#include "annotation/homologues.hpp"
#include "annotation/isotopes.hpp"
#include "annotation/sample.hpp"
#include "bindings/support.hpp"

namespace mzkern::bindings::of_annotation {
namespace {

using namespace annotation;

void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

template <class T>
std::span<T> sized(const py::handle& array, Index size) {
  const auto values = span_of<T>(array.cast<py::array>());
  require(std::ssize(values) == size, "an array has the wrong length for this kernel");
  return values;
}

void costs(const py::array& atoms, const py::array& by_count, const py::array& by_variety,
           const py::array& rules, const py::array& score, int threads) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  const Costs costs{matrix_of<const float>(by_count),
                    sized<const float>(by_variety, counts.columns + 1).data(),
                    matrix_of<const float>(rules)};
  require(costs.by_count.rows == counts.columns && costs.by_count.columns > 0 &&
              costs.rules.columns == counts.columns + 2,
          "the costs must cover every column");
  double* out = sized<double>(score, counts.rows).data();
  const auto loop = on_active_isa([](auto isa) { return &score_costs<isa()>; });
  run_without_gil(threads, [&](Executor& executor) {
    for_blocks(counts.rows, kRowsPerTask, executor,
               [&](Index begin, Index end) { loop(counts, begin, end, costs, out); });
  });
}

void mixture(const py::array& atoms, Index carbon, const py::tuple& by_carbon,
             const py::list& tables, const py::array& dbe_weights, const py::array& chance,
             int threads) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  constexpr Index kCells = kCarbons * kFamilies;
  const auto is_column = [&](Index column) { return column >= 0 && column < counts.columns; };
  require(is_column(carbon), "carbon must be a column");
  std::vector<ElementOdds> elements;
  for (const py::handle each : tables) {
    const auto parts = each.cast<py::tuple>();
    const auto odds = span_of<const float>(parts[1].cast<py::array>());
    elements.push_back({parts[0].cast<Index>(), std::ssize(odds) / kCells, odds.data(),
                        sized<const float>(parts[2], kFamilies).data()});
    require(is_column(elements.back().column) && elements.back().width > 0,
            "an element needs a column and a table");
  }
  const auto table = [&](int place) { return sized<const float>(by_carbon[place], kCells).data(); };
  const Mixture mixture{carbon,
                        table(0),
                        table(1),
                        table(2),
                        elements.data(),
                        std::ssize(elements),
                        sized<const float>(dbe_weights, counts.columns + 1).data()};
  double* out = sized<double>(chance, counts.rows).data();
  const auto loop = on_active_isa([](auto isa) { return &apply_mixture<isa()>; });
  run_without_gil(threads, [&](Executor& executor) {
    for_blocks(counts.rows, kRowsPerTask, executor,
               [&](Index begin, Index end) { loop(counts, begin, end, mixture, out); });
  });
}

Offsets offsets_into(const py::array& array, Index rows) {
  const auto offsets = span_of<const Index>(array);
  require(!offsets.empty() && offsets.front() == 0 && offsets.back() == rows &&
              std::is_sorted(offsets.begin(), offsets.end()),
          "offsets must rise from 0 to the number of rows");
  return offsets;
}

template <class T>
std::pair<py::array, std::span<T>> new_array(Index size) {
  py::array_t<T> array(size);
  return {array, {array.mutable_data(), static_cast<std::size_t>(size)}};
}

// What both isotope kernels take.
struct Spectrum {
  PeakList peaks;
  Ions ions;
  std::vector<Swap> swaps;

  Spectrum(const py::tuple& list, const py::tuple& rows, const py::list& exchanges) {
    const Index size = list[0].cast<py::array>().size();
    const auto column = [&](int place) { return sized<const double>(list[place], size); };
    peaks = {column(0), column(1), column(2), column(3), sized<const Index>(list[4], size),
             column(5)};
    require(std::ranges::all_of(peaks.order, [&](Index peak) { return peak >= 0 && peak < size; }),
            "the order names a peak that does not exist");
    require(std::ranges::is_sorted(peaks.rising_mz), "the m/z must rise");
    peaks.make_cells();
    const Counts counts = matrix_of<const std::int32_t>(rows[1].cast<py::array>());
    ions = {offsets_into(rows[0].cast<py::array>(), counts.rows), counts,
            sized<const std::int32_t>(rows[2], counts.rows)};
    require(std::ssize(ions.offsets) == size + 1, "offsets must cover every peak");
    for (const py::handle each : exchanges) {
      const auto [source, target, shift, ratio] =
          each.cast<std::tuple<Index, Index, double, double>>();
      require(source >= 0 && std::max(source, target) < counts.columns, "a swap needs its columns");
      swaps.push_back({source, target, shift, ratio});
    }
  }
};

py::tuple isotopes(const py::tuple& list, const py::tuple& rows, const py::list& swaps,
                   Index carbon, double reliability, int threads) {
  const Spectrum in(list, rows, swaps);
  require(carbon < std::ssize(in.swaps), "carbon must be one of the swaps");
  const auto factor = new_array<double>(in.ions.counts.rows);
  const Census census = run_without_gil(threads, [&](Executor& executor) {
    return weigh_isotopes(in.peaks, in.ions, in.swaps, carbon, reliability, factor.second,
                          executor);
  });
  return py::make_tuple(factor.first, census.due, census.found);
}

py::tuple claims(const py::tuple& list, const py::tuple& rows, const py::list& swaps,
                 const py::array& merits, int threads) {
  const Spectrum in(list, rows, swaps);
  const auto merit = sized<const double>(merits, in.ions.counts.rows);
  Claims found = run_without_gil(threads, [&](Executor& executor) {
    return claim_isotopologues(in.peaks, in.ions, in.swaps, merit, executor);
  });
  return py::make_tuple(to_numpy(std::move(found.peak)), to_numpy(std::move(found.row)),
                        to_numpy(std::move(found.swaps)));
}

py::array keys(const py::array& atoms, const py::array& key_weights, int threads) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  const auto weights = sized<const std::uint64_t>(key_weights, counts.columns);
  const auto out = new_array<std::uint64_t>(counts.rows);
  run_without_gil(threads,
                  [&](Executor& executor) { sum_keys(counts, weights, out.second, executor); });
  return out.first;
}

py::array masses(const py::array& peak_offsets, const py::array& calculated,
                 const py::array& centres, const py::array& spreads, int threads) {
  const auto mz = span_of<const double>(calculated);
  const Offsets offsets = offsets_into(peak_offsets, std::ssize(mz));
  const auto centre = sized<const double>(centres, std::ssize(offsets) - 1);
  const auto spread = sized<const double>(spreads, std::ssize(offsets) - 1);
  const auto fit = new_array<double>(std::ssize(mz));
  run_without_gil(threads, [&](Executor& executor) {
    fit_masses(offsets, mz, centre, spread, fit.second, executor);
  });
  return fit.first;
}

py::tuple shares(const py::array& peak_offsets, const py::list& arrays, const py::array& rivals,
                 const py::array& beliefs, int threads) {
  const auto belief = span_of<double>(beliefs);
  const Offsets offsets = offsets_into(peak_offsets, std::ssize(belief));
  const auto rival = sized<const double>(rivals, std::ssize(offsets) - 1);
  std::vector<std::span<const double>> factors;
  for (const py::handle each : arrays) factors.push_back(sized<const double>(each, offsets.back()));
  const auto total = new_array<double>(std::ssize(rival));
  const auto leader = new_array<Index>(std::ssize(rival));
  run_without_gil(threads, [&](Executor& executor) {
    share_belief(offsets, factors, rival, belief, total.second, leader.second, executor);
  });
  return py::make_tuple(total.first, leader.first);
}

py::array order(const py::array& peak_offsets, const py::array& scores, Index most, int threads) {
  const auto score = span_of<const double>(scores);
  const Offsets offsets = offsets_into(peak_offsets, std::ssize(score));
  std::vector<Index> kept(offsets.size());
  for (std::size_t peak = 1; peak < offsets.size(); ++peak) {
    kept[peak] = kept[peak - 1] + std::clamp<Index>(most, 0, offsets[peak] - offsets[peak - 1]);
  }
  const auto rows = new_array<Index>(kept.back());
  run_without_gil(threads, [&](Executor& executor) {
    order_rows(offsets, score, kept, rows.second, executor);
  });
  return rows.first;
}

Homologues make_homologues(const py::array& keys, const py::array& steps) {
  require(keys.size() < std::numeric_limits<std::int32_t>::max() / 2, "too many rows");
  return {span_of<const std::uint64_t>(keys), span_of<const std::uint64_t>(steps)};
}

void count_homologues(Homologues& homologues, const py::array& beliefs, double least,
                      const py::array& out, int threads) {
  const auto belief = sized<const double>(beliefs, homologues.rows());
  const auto relatives = sized<double>(out, homologues.rows());
  run_without_gil(
      threads, [&](Executor& executor) { homologues.count(belief, least, relatives, executor); });
}

Sample make_sample(const py::array& offsets, const py::array& atoms, const py::array& family_keys,
                   const py::array& columns, const py::array& expected) {
  const Counts counts = matrix_of<const std::int32_t>(atoms);
  const auto ratios = sized<const Index>(columns, 4);
  require(std::ranges::max(ratios) < counts.columns, "a ratio needs its columns");
  return {offsets_into(offsets, counts.rows), counts,
          sized<const std::uint64_t>(family_keys, counts.rows), ratios,
          sized<const double>(expected, counts.rows)};
}

void weigh_sample(const Sample& sample, const py::array& beliefs, const py::array& out,
                  int threads) {
  const auto belief = sized<const double>(beliefs, sample.rows());
  const auto factor = sized<double>(out, sample.rows());
  run_without_gil(threads, [&](Executor& executor) { sample.weigh(belief, factor, executor); });
}

}  // namespace

void bind(py::module_ module) {
  module.attr("FAMILIES") = kFamilies;
  module.attr("CARBONS") = kCarbons;
  module.attr("CHANCE_UNIT") = kChanceUnit;
  module.attr("LEAST_ODDS") = kLeastOdds;
  module.def("score_costs", &costs);
  module.def("apply_mixture", &mixture);
  module.def("weigh_isotopes", &isotopes);
  module.def("claim_isotopologues", &claims);
  module.def("sum_keys", &keys);
  module.def("fit_masses", &masses);
  module.def("share_belief", &shares);
  module.def("order_rows", &order);
  py::class_<Homologues>(module, "Homologues")
      .def(py::init(&make_homologues))
      .def("count", &count_homologues);
  py::class_<Sample>(module, "Sample").def(py::init(&make_sample)).def("weigh", &weigh_sample);
}

}  // namespace mzkern::bindings::of_annotation
