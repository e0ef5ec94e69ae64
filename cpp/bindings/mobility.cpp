// Binds the inner loop of the solver for crowded drift windows.
#include <algorithm>
#include <initializer_list>

#include "bindings/support.hpp"
#include "mobility/explain.hpp"

namespace mzkern::bindings::of_mobility {
namespace {

using mobility::kDistortions;
using mobility::kOwnSlopes;

const double* dense(const py::array& array, std::initializer_list<Index> shape) {
  const double* data = data_of<const double>(array, static_cast<int>(shape.size()));
  if (!(array.flags() & py::array::c_style) ||
      !std::equal(shape.begin(), shape.end(), array.shape())) {
    throw py::value_error("an array has the wrong shape or order for this kernel");
  }
  return data;
}

py::dict explain(const py::array& traces, const py::array& weights, const py::array& distortions,
                 const py::array& stiffness, const py::array& log_totals, const py::array& profiles,
                 const py::array& slopes, const py::array& log_strengths,
                 const py::array& affinities, int half_steepness, double independence,
                 const py::array& prior, double triple_prior, double empty_prior, int threads) {
  const Index count = traces.shape(0), bins = traces.shape(1), kinds = profiles.shape(0);
  const Index shared = std::max<Index>(slopes.shape(1) - kOwnSlopes, 0);
  if (kinds < 1) throw py::value_error("profiles is empty");
  if (half_steepness < 1 || half_steepness > 8) throw py::value_error("half_steepness is 1 to 8");
  const mobility::Channels channels{count,
                                    bins,
                                    dense(traces, {count, bins}),
                                    dense(weights, {count, bins}),
                                    dense(distortions, {count, kDistortions, bins}),
                                    dense(stiffness, {count}),
                                    dense(log_totals, {count})};
  const mobility::Species species{kinds,
                                  shared,
                                  dense(profiles, {kinds, bins}),
                                  dense(slopes, {kinds, kOwnSlopes + shared, bins}),
                                  dense(log_strengths, {kinds}),
                                  dense(affinities, {count, kinds}),
                                  half_steepness,
                                  independence,
                                  dense(prior, {kinds, kinds}),
                                  triple_prior,
                                  empty_prior};
  std::vector<double> evidence(count), presence(count * kinds), amounts(count * kinds);
  mobility::Tally tally = run_without_gil(threads, [&](Executor& executor) {
    return mobility::explain(channels, species, {evidence.data(), presence.data(), amounts.data()},
                             executor);
  });
  py::dict result;
  result["evidence"] = to_numpy(std::move(evidence));
  result["amounts"] = to_numpy(std::move(amounts), {count, kinds});
  result["sets"] = to_numpy(std::move(tally.sets), {kinds, kinds});
  result["triples"] = tally.triples;
  result["presence"] = to_numpy(std::move(presence), {count, kinds});
  result["gradient"] = to_numpy(std::move(tally.gradient));
  result["curvature"] =
      to_numpy(std::move(tally.curvature), {species.parameters(), species.parameters()});
  return result;
}

}  // namespace

void bind(py::module_ module) {
  module.attr("TAIL_POWER") = mobility::kTailPower;
  module.attr("MISFIT_SCALE") = mobility::kMisfitScale;
  module.def("explain", &explain, py::arg("traces"), py::arg("weights"), py::arg("distortions"),
             py::arg("stiffness"), py::arg("log_totals"), py::arg("profiles"), py::arg("slopes"),
             py::arg("log_strengths"), py::arg("affinities"), py::arg("half_steepness"),
             py::arg("independence"), py::arg("prior"), py::arg("triple_prior"),
             py::arg("empty_prior"), py::arg("threads"));
}

}  // namespace mzkern::bindings::of_mobility
