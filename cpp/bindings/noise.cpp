// Binds the loops of noise.
#include "bindings/support.hpp"

namespace mzkern::bindings::of_noise {

void bind(py::module_) {}

}  // namespace mzkern::bindings::of_noise
