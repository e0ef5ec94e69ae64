// The instruction sets that hot loops are compiled for, and the run-time choice among them.
#pragma once

#include <string_view>
#include <type_traits>
#include <vector>

namespace mzkern {

enum class Isa { baseline, avx2, avx512, neon };

std::string_view name_of(Isa isa);

// What this build holds and this CPU runs, narrowest first.
std::vector<Isa> available_isas();

// The widest available set, unless another was selected.
Isa active_isa();

// Throws std::invalid_argument if `name` is not among available_isas().
void select_isa(std::string_view name);

template <Isa isa>
using IsaTag = std::integral_constant<Isa, isa>;

// Calls `call(IsaTag<active>{})`. A header declares `template <Isa> void loop(...)`, a *.simd.cpp
// file instantiates it for kIsa, and `on_active_isa([&](auto isa) { loop<isa()>(...); })` runs it.
template <class Call>
decltype(auto) on_active_isa(Call&& call) {
#if defined(__x86_64__)
  switch (active_isa()) {
    case Isa::avx512:
      return call(IsaTag<Isa::avx512>{});
    case Isa::avx2:
      return call(IsaTag<Isa::avx2>{});
    default:
      return call(IsaTag<Isa::baseline>{});
  }
#elif defined(__aarch64__)
  return call(IsaTag<Isa::neon>{});
#else
  return call(IsaTag<Isa::baseline>{});
#endif
}

// Bytes in a vector of the active set, as the code compiled for that set sees it.
int active_vector_bytes();

template <Isa>
int vector_bytes();

}  // namespace mzkern
