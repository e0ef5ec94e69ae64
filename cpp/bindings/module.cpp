// The private extension module mzkern._core: one submodule a binder.
#include <pybind11/pybind11.h>

namespace mzkern::bindings {

void bind_formula(pybind11::module_ module);
void bind_link(pybind11::module_ module);
void bind_correlation(pybind11::module_ module);
void bind_io(pybind11::module_ module);
void bind_mobility(pybind11::module_ module);
void bind_runtime(pybind11::module_ module);
void bind_signals(pybind11::module_ module);
void bind_unmixing(pybind11::module_ module);

}  // namespace mzkern::bindings

PYBIND11_MODULE(_core, module) {
  using namespace mzkern::bindings;
  bind_io(module.def_submodule("io"));
  bind_mobility(module.def_submodule("mobility"));
  bind_runtime(module.def_submodule("runtime"));
  bind_formula(module.def_submodule("formula"));
  bind_link(module.def_submodule("link"));
  bind_correlation(module.def_submodule("correlation"));
  bind_signals(module.def_submodule("signals"));
  bind_unmixing(module.def_submodule("unmixing"));
}
