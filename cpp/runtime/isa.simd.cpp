#include "runtime/isa.hpp"

#include "runtime/simd.hpp"

namespace mzkern {

template <Isa>
int vector_bytes() {
  return MZKERN_ISA::kVectorBytes;
}

template int vector_bytes<MZKERN_ISA::kIsa>();

}  // namespace mzkern
