// Binds centroiding and trace extraction. Each call takes one scan or one small block of them, so
// Ctrl-C is seen between calls. Dropping the GIL is safe, as one extraction owns each object.
#include <algorithm>

#include "bindings/support.hpp"
#include "signals/centroid.hpp"
#include "signals/points.hpp"
#include "signals/traces.hpp"

namespace mzkern::bindings::of_signals {
namespace {

using namespace signals;

ScanBlock block_of(const py::array& mz, const py::array& intensity, const py::array& offsets) {
  const ScanBlock block{span_of<const double>(mz), span_of<const double>(intensity),
                        span_of<const Index>(offsets)};
  if (block.mz.size() != block.intensity.size() || block.offsets.empty() ||
      block.offsets.front() < 0 || block.offsets.back() > std::ssize(block.mz) ||
      !std::ranges::is_sorted(block.offsets)) {
    throw py::value_error("the offsets of a block do not fit its points");
  }
  return block;
}

Windows windows_of(const py::array& low, const py::array& high) {
  return {span_of<const double>(low), span_of<const double>(high)};
}

py::object centroid_scan(const py::array& mz_array, const py::array& intensity_array) {
  const auto mz = span_of<const double>(mz_array);
  const auto intensity = span_of<const double>(intensity_array);
  if (mz.size() != intensity.size()) throw py::value_error("mz and intensity differ in length");
  Centroids found = run_without_gil(1, [&](Executor&) { return centroid(mz, intensity); });
  if (!found.was_profile) return py::none();
  return py::make_tuple(to_numpy(std::move(found.mz)), to_numpy(std::move(found.intensity)),
                        found.width, found.width_at);
}

py::tuple centroid_scans(const py::array& mz, const py::array& intensity, const py::array& offsets,
                         const py::array& flag_array) {
  const ScanBlock block = block_of(mz, intensity, offsets);
  const auto flags = span_of<const bool>(flag_array);
  if (std::ssize(flags) != block.scans()) throw py::value_error("each scan needs a flag");
  auto found = run_without_gil(1, [&](Executor&) { return centroid_block(block, flags); });
  return py::make_tuple(to_numpy(std::move(found.mz)), to_numpy(std::move(found.intensity)),
                        to_numpy(std::move(found.offsets)), to_numpy(std::move(found.width)),
                        to_numpy(std::move(found.width_at)));
}

template <class Accumulator>
void add_block(Accumulator& self, const py::array& mz, const py::array& intensity,
               const py::array& offsets) {
  const ScanBlock block = block_of(mz, intensity, offsets);
  const WithoutGil released;
  self.add(block);
}

py::tuple seeds_of(const SummedSpectrum& self, double separation) {
  Seeds seeds = run_without_gil(1, [&](Executor&) { return self.seeds(separation); });
  return py::make_tuple(to_numpy(std::move(seeds.mz)), to_numpy(std::move(seeds.chance)));
}

py::dict columns_of(const WindowTallies& self) {
  py::dict columns;
  const auto add = [&]<class T>(const char* name, T Tally::* field) {
    std::vector<T> column;
    column.reserve(self.tallies().size());
    for (const Tally& tally : self.tallies()) column.push_back(tally.*field);
    columns[name] = to_numpy(std::move(column));
  };
  add("intensity", &Tally::intensity);
  add("moment", &Tally::moment);
  add("highest", &Tally::highest);
  add("scans", &Tally::scans);
  add("longest_streak", &Tally::longest_streak);
  add("shared", &Tally::shared);
  add("handovers", &Tally::handovers);
  return columns;
}

py::tuple points_of(const PointsByIon& self) {
  IonPoints ions = run_without_gil(1, [&](Executor&) { return self.sorted(); });
  return py::make_tuple(to_numpy(std::move(ions.starts)), to_numpy(std::move(ions.scans)),
                        to_numpy(std::move(ions.intensity)), to_numpy(std::move(ions.mz)));
}

void fill(const Windows& windows, const py::array& mz, const py::array& intensity,
          const py::array& offsets, const py::array& trace_array) {
  const ScanBlock block = block_of(mz, intensity, offsets);
  const auto traces = matrix_of<double>(trace_array);
  if (traces.rows != block.scans() || traces.columns != windows.size()) {
    throw py::value_error("traces must be scans x windows");
  }
  const WithoutGil released;
  fill_traces(block, windows, traces);
}

}  // namespace

void bind(py::module_ module) {
  module.def("centroid", &centroid_scan);
  module.def("centroid_scans", &centroid_scans);
  py::class_<Windows>(module, "Windows").def(py::init(&windows_of)).def("fill", &fill);
  py::class_<SummedSpectrum>(module, "SummedSpectrum")
      .def(py::init<double, double, double, double>())
      .def("add", &add_block<SummedSpectrum>)
      .def("seeds", &seeds_of);
  py::class_<WindowTallies>(module, "WindowTallies")
      .def(py::init([](const py::array& low, const py::array& high) {
        return WindowTallies(windows_of(low, high));
      }))
      .def("add", &add_block<WindowTallies>)
      .def("columns", &columns_of);
  py::class_<PointsByIon>(module, "PointsByIon")
      .def(py::init([](const py::array& low, const py::array& high) {
        return PointsByIon(windows_of(low, high));
      }))
      .def("add", &add_block<PointsByIon>)
      .def("sorted", &points_of);
}

}  // namespace mzkern::bindings::of_signals
