// Binds the loops of annotation.
#include "bindings/support.hpp"

namespace mzkern::bindings::of_annotation {

void bind(py::module_) {}

}  // namespace mzkern::bindings::of_annotation
