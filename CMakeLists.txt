cmake_minimum_required(VERSION 3.20...4.0)
project(mzkern LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "mzkern uses GCC vector extensions: build it with GCC, Clang or clang-cl.")
endif()

set(MZKERN_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")
set(MZKERN_SANITIZE_ISA "" CACHE STRING "The one instruction set to instrument, or empty for all")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Link-time optimisation could inline one instruction set's code into another's.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

if(MSVC)
  set(gnu "/clang:") # clang-cl takes GNU-style options behind this prefix
endif()
include_directories(cpp)
add_compile_options(${gnu}-Wall ${gnu}-Wextra ${gnu}-Wno-psabi ${gnu}-fno-math-errno)
set(uninstrumented -fno-sanitize=all -O0 -g0)
if(MZKERN_SANITIZE)
  add_compile_options(-fsanitize=${MZKERN_SANITIZE} -fno-sanitize-recover=all -Og -g1)
  add_link_options(-fsanitize=${MZKERN_SANITIZE})
endif()

file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
file(GLOB simd_sources CONFIGURE_DEPENDS cpp/*/*.simd.cpp)
file(GLOB portable_sources CONFIGURE_DEPENDS cpp/*/*.cpp)
list(REMOVE_ITEM portable_sources ${binding_sources} ${simd_sources})

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  set(instruction_sets baseline avx2 avx512)
  set(avx2_options -mavx2 -mfma -mbmi -mbmi2)
  set(avx512_options ${avx2_options} -mavx512f -mavx512dq -mavx512bw -mavx512vl
                     -mprefer-vector-width=512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ARM64")
  set(instruction_sets neon)
else()
  set(instruction_sets baseline)
endif()

# Parsing these again for each file would be half of the build.
set(standard_headers <algorithm> <chrono> <cmath> <complex> <functional> <memory> <numeric>
                     <optional> <span> <thread> <vector>)

# Portable code decides what is inside a tolerance, so it must round alike on every machine.
pybind11_add_module(_core NO_EXTRAS ${portable_sources})
target_compile_options(_core PRIVATE ${gnu}-ffp-contract=off)
target_precompile_headers(_core PRIVATE ${standard_headers})

add_library(bindings OBJECT ${binding_sources})
target_compile_options(bindings PRIVATE ${gnu}-ffp-contract=off ${gnu}-O1) # they only pass views
# Each file by itself would instantiate most of pybind11 anew.
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(bindings PRIVATE pybind11::module)
if(MZKERN_SANITIZE)
  # Instrumenting pybind11 would take longer than all else together, and binders only pass views.
  target_compile_options(bindings PRIVATE ${uninstrumented})
endif()
target_link_libraries(_core PRIVATE Threads::Threads)

# Links a library's objects, less its precompiled header, after those that are already there.
function(append_objects library)
  target_link_libraries(_core PRIVATE "$<FILTER:$<TARGET_OBJECTS:${library}>,EXCLUDE,[.][gp]ch$>")
  add_dependencies(_core ${library})
endfunction()
append_objects(bindings)

# The linker keeps the first copy of an inline function that several objects share. Objects go
# from the narrowest instruction set to the widest, so every caller can run the copy that is kept.
foreach(isa IN LISTS instruction_sets)
  add_library(simd_${isa} OBJECT ${simd_sources})
  target_compile_definitions(simd_${isa} PRIVATE MZKERN_ISA=${isa})
  target_compile_options(simd_${isa} PRIVATE ${${isa}_options} ${gnu}-ffp-contract=fast)
  if(MZKERN_SANITIZE_ISA AND NOT isa STREQUAL MZKERN_SANITIZE_ISA)
    target_compile_options(simd_${isa} PRIVATE ${uninstrumented})
  endif()
  target_precompile_headers(simd_${isa} PRIVATE ${standard_headers} cpp/runtime/simd.hpp)
  append_objects(simd_${isa})
endforeach()

install(TARGETS _core DESTINATION mzkern)
