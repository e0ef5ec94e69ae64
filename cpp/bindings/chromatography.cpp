// Binds the loops of chromatography.
#include "bindings/support.hpp"

namespace mzkern::bindings::of_chromatography {

void bind(py::module_) {}

}  // namespace mzkern::bindings::of_chromatography
