// Binds the inner loop of the solver for crowded drift windows.
#include <algorithm>
#include <initializer_list>

#include "bindings/support.hpp"
#include "mobility/explain.hpp"

namespace mzkern::bindings::of_mobility {
namespace {

using mobility::kDistortions;
using mobility::kSlopes;

const double* dense(const py::array& array, std::initializer_list<Index> shape) {
  const double* data = data_of<const double>(array, static_cast<int>(shape.size()));
  if (!(array.flags() & py::array::c_style) ||
      !std::equal(shape.begin(), shape.end(), array.shape())) {
    throw py::value_error("an array has the wrong shape or order for this kernel");
  }
  return data;
}

py::dict explain(const py::array& traces, const py::array& weights, const py::array& distortions,
                 const py::array& stiffness, const py::array& levels, const py::array& profiles,
                 const py::array& slopes, const py::array& prior, double triple_prior,
                 double empty_prior, int threads) {
  const Index count = traces.shape(0), bins = traces.shape(1), forms = profiles.shape(0),
              kinds = profiles.shape(1);
  if (kinds < 1) throw py::value_error("profiles is empty");
  const std::span<const Index> level = span_of<const Index>(levels);
  const auto is_known = [&](Index value) { return value >= 0 && value < forms; };
  if (std::ssize(level) != count || !std::ranges::all_of(level, is_known)) {
    throw py::value_error("levels must pick one form of the profiles for each channel");
  }
  const mobility::Channels channels{count,
                                    bins,
                                    dense(traces, {count, bins}),
                                    dense(weights, {count, bins}),
                                    dense(distortions, {count, kDistortions, bins}),
                                    dense(stiffness, {count}),
                                    level.data()};
  const mobility::Species species{kinds,
                                  forms,
                                  dense(profiles, {forms, kinds, bins}),
                                  dense(slopes, {forms, kinds, kSlopes, bins}),
                                  dense(prior, {kinds, kinds}),
                                  triple_prior,
                                  empty_prior};
  std::vector<double> evidence(count), amounts(count * kinds);
  mobility::Tally tally = run_without_gil(threads, [&](Executor& executor) {
    return mobility::explain(channels, species, evidence, amounts, executor);
  });
  py::dict result;
  result["evidence"] = to_numpy(std::move(evidence));
  result["amounts"] = to_numpy(std::move(amounts), {count, kinds});
  result["sets"] = to_numpy(std::move(tally.sets), {kinds, kinds});
  result["triples"] = tally.triples;
  result["members"] = to_numpy(std::move(tally.members));
  result["need"] = to_numpy(std::move(tally.need));
  result["gradient"] = to_numpy(std::move(tally.gradient), {kinds, kSlopes});
  result["curvature"] = to_numpy(std::move(tally.curvature), {kinds, kSlopes, kSlopes});
  return result;
}

}  // namespace

void bind(py::module_ module) {
  module.attr("TAIL_POWER") = mobility::kTailPower;
  module.attr("MISFIT_SCALE") = mobility::kMisfitScale;
  module.def("explain", &explain, py::arg("traces"), py::arg("weights"), py::arg("distortions"),
             py::arg("stiffness"), py::arg("levels"), py::arg("profiles"), py::arg("slopes"),
             py::arg("prior"), py::arg("triple_prior"), py::arg("empty_prior"), py::arg("threads"));
}

}  // namespace mzkern::bindings::of_mobility
