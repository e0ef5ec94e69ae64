// Binds the loops of ambient.
#include "bindings/support.hpp"

namespace mzkern::bindings::of_ambient {

void bind(py::module_) {}

}  // namespace mzkern::bindings::of_ambient
