// Binds the choice of instruction set.
#include <string>

#include "bindings/support.hpp"
#include "runtime/isa.hpp"

namespace mzkern::bindings::of_runtime {

void bind(py::module_ module) {
  module.def("active_isa", [] { return std::string(name_of(active_isa())); });
  module.def("active_vector_bytes", &active_vector_bytes);
  module.def("available_isas", [] {
    py::list names;
    for (const Isa isa : available_isas()) names.append(std::string(name_of(isa)));
    return names;
  });
  module.def("select_isa", [](const std::string& name) { select_isa(name); }, py::arg("name"));
}

}  // namespace mzkern::bindings::of_runtime
