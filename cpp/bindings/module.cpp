// The private extension module mzkern._core: one submodule a binder.
#include <pybind11/pybind11.h>

// All binders are compiled as one unit, so each has a namespace of its own.
// clang-format off
namespace mzkern::bindings {
namespace of_annotation { void bind(pybind11::module_ module); }
namespace of_chromatography { void bind(pybind11::module_ module); }
namespace of_ambient { void bind(pybind11::module_ module); }
namespace of_noise { void bind(pybind11::module_ module); }
namespace of_correlation { void bind(pybind11::module_ module); }
namespace of_formula { void bind(pybind11::module_ module); }
namespace of_io { void bind(pybind11::module_ module); }
namespace of_link { void bind(pybind11::module_ module); }
namespace of_mobility { void bind(pybind11::module_ module); }
namespace of_runtime { void bind(pybind11::module_ module); }
namespace of_signals { void bind(pybind11::module_ module); }
namespace of_unmixing { void bind(pybind11::module_ module); }
}
// clang-format on

PYBIND11_MODULE(_core, module) {
  using namespace mzkern::bindings;
  of_annotation::bind(module.def_submodule("annotation"));
  of_chromatography::bind(module.def_submodule("chromatography"));
  of_ambient::bind(module.def_submodule("ambient"));
  of_noise::bind(module.def_submodule("noise"));
  of_io::bind(module.def_submodule("io"));
  of_mobility::bind(module.def_submodule("mobility"));
  of_runtime::bind(module.def_submodule("runtime"));
  of_formula::bind(module.def_submodule("formula"));
  of_link::bind(module.def_submodule("link"));
  of_correlation::bind(module.def_submodule("correlation"));
  of_signals::bind(module.def_submodule("signals"));
  of_unmixing::bind(module.def_submodule("unmixing"));
}
