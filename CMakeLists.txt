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

# pip gives each build a new environment, whereupon scikit-build-core deletes the top CMakeFiles.
# The objects of a subdirectory outlive that, so a second install compiles nothing.
add_subdirectory(cpp)
