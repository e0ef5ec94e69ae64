if(MSVC)
  set(gnu "/clang:") # clang-cl takes GNU-style options behind this prefix
endif()
include_directories(.)
add_compile_options(${gnu}-Wall ${gnu}-Wextra ${gnu}-Wno-psabi ${gnu}-fno-math-errno)
set(uninstrumented -fno-sanitize=all -O0 -g0)
if(MZKERN_SANITIZE)
  add_compile_options(-fsanitize=${MZKERN_SANITIZE} -fno-sanitize-recover=all -Og -g1)
  add_link_options(-fsanitize=${MZKERN_SANITIZE})
endif()

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
file(GLOB simd_sources CONFIGURE_DEPENDS */*.simd.cpp)
file(GLOB portable_sources CONFIGURE_DEPENDS */*.cpp)
list(REMOVE_ITEM portable_sources ${binding_sources} ${simd_sources})

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  set(instruction_sets baseline avx2 avx512)
  set(avx2_options -mavx2 -mfma -mbmi -mbmi2)
  set(avx512_options ${avx2_options} -mavx512f -mavx512dq -mavx512bw -mavx512vl
                     -mprefer-vector-width=512)
  if(NOT MZKERN_SANITIZE)
    set(baseline_options ${gnu}-O2 ${gnu}-ftree-vectorize) # few processors lack AVX2
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ARM64")
  set(instruction_sets neon)
else()
  set(instruction_sets baseline)
endif()

# Parsing these again for each file would be half of the build.
set(standard_headers <algorithm> <chrono> <cmath> <complex> <functional> <memory> <numeric>
                     <optional> <span> <thread> <vector>)

# Portable code decides what is inside a tolerance, so it must round alike on every machine.
Python_add_library(_core MODULE WITH_SOABI ${portable_sources})
set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
target_compile_options(_core PRIVATE ${gnu}-ffp-contract=off)
target_precompile_headers(_core PRIVATE ${standard_headers})
# The files of a directory instantiate the same templates, so they are compiled as one.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS portable_sources)
  cmake_path(GET source PARENT_PATH directory)
  cmake_path(GET directory FILENAME group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()

# Each of pip's environments has pybind11 at a new path, which would make the binders out of date.
# These copies change only if their contents do.
set(pybind11_copy "${CMAKE_CURRENT_BINARY_DIR}/include")
file(GLOB_RECURSE pybind11_headers RELATIVE "${pybind11_INCLUDE_DIR}"
     "${pybind11_INCLUDE_DIR}/pybind11/*.h")
foreach(header IN LISTS pybind11_headers)
  configure_file("${pybind11_INCLUDE_DIR}/${header}" "${pybind11_copy}/${header}" COPYONLY)
endforeach()

add_library(bindings OBJECT ${binding_sources})
target_include_directories(bindings SYSTEM PRIVATE "${pybind11_copy}")
target_compile_options(bindings PRIVATE ${gnu}-ffp-contract=off ${gnu}-O1) # they only pass views
# Each file by itself would instantiate most of pybind11 anew.
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(bindings PRIVATE Python::Module)
if(MSVC)
  target_compile_options(bindings PRIVATE /bigobj)
endif()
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
  target_precompile_headers(simd_${isa} PRIVATE ${standard_headers} runtime/simd.hpp)
  append_objects(simd_${isa})
endforeach()

install(TARGETS _core DESTINATION mzkern)
