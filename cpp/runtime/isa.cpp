#include "runtime/isa.hpp"

#include <atomic>
#include <cstdint>
#include <stdexcept>
#include <string>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace mzkern {
namespace {

#if defined(__x86_64__)
// Register state that the operating system must save for a set to be usable (XCR0).
constexpr std::uint32_t kYmmState = 0x06;
constexpr std::uint32_t kZmmState = 0xe6;

bool has_all(std::uint32_t bits, std::uint32_t wanted) { return (bits & wanted) == wanted; }

// CPUID is read directly because __builtin_cpu_supports does not link under clang-cl.
std::vector<Isa> detect() {
  std::vector<Isa> found{Isa::baseline};
  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx)) return found;
  if (!has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) return found;
  if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return found;
  std::uint32_t saved_state = 0;
  __asm__ volatile("xgetbv" : "=a"(saved_state), "=d"(edx) : "c"(0));

  if (!has_all(saved_state, kYmmState) || !has_all(ebx, bit_AVX2 | bit_BMI | bit_BMI2)) {
    return found;
  }
  found.push_back(Isa::avx2);
  if (has_all(saved_state, kZmmState) &&
      has_all(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL)) {
    found.push_back(Isa::avx512);
  }
  return found;
}
#elif defined(__aarch64__)
std::vector<Isa> detect() { return {Isa::neon}; }
#else
std::vector<Isa> detect() { return {Isa::baseline}; }
#endif

std::atomic<Isa>& selection() {
  static std::atomic<Isa> isa{detect().back()};
  return isa;
}

}  // namespace

std::string_view name_of(Isa isa) {
  constexpr std::string_view kNames[] = {"baseline", "avx2", "avx512", "neon"};
  return kNames[static_cast<int>(isa)];
}

std::vector<Isa> available_isas() { return detect(); }

Isa active_isa() { return selection().load(std::memory_order_relaxed); }

void select_isa(std::string_view name) {
  std::string choices;
  for (const Isa isa : available_isas()) {
    if (name_of(isa) == name) return selection().store(isa, std::memory_order_relaxed);
    choices.append(choices.empty() ? "" : ", ").append(name_of(isa));
  }
  throw std::invalid_argument("'" + std::string(name) +
                              "' is not an instruction set of this machine; it has " + choices);
}

int active_vector_bytes() {
  return on_active_isa([](auto isa) { return vector_bytes<isa()>(); });
}

}  // namespace mzkern
