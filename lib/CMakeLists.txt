# SPDX-License-Identifier: GPL-3.0-or-later
# The SIMD kernels, as the Python extension lcgnet._kernels. This folder also builds alone.
cmake_minimum_required(VERSION 3.21...3.31)
project(lcgnet-kernels LANGUAGES CXX)

option(LCGNET_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(LCGNET_SIMD_TARGETS all CACHE STRING
    "The SIMD paths to build beside the portable one: all, or a list of avx512, avx2, sse4, neon")

# Highway's target for each path. The kernels keep vectors in arrays and structs, which scalable
# vectors do not allow. Variants of AVX-512 add nothing for float arithmetic.
set(target_avx512 HWY_AVX3)
set(target_avx2 HWY_AVX2)
set(target_sse4 HWY_SSE4)
set(target_neon LCGNET_NEON)
set(target_portable 0)
set(target_all "${target_avx512}|${target_avx2}|${target_sse4}|${target_neon}")
set(simd_targets 0)
string(REPLACE "," ";" paths "${LCGNET_SIMD_TARGETS}")
foreach(path IN LISTS paths)
  string(TOLOWER "${path}" path)
  if(NOT DEFINED "target_${path}")
    message(FATAL_ERROR "LCGNET_SIMD_TARGETS names the unknown SIMD path '${path}': "
                        "use all, or a list of avx512, avx2, sse4, neon, portable")
  endif()
  string(APPEND simd_targets "|${target_${path}}")
endforeach()

if(NOT TARGET hwy::hwy)
  find_package(hwy 1.0.3 CONFIG REQUIRED)
endif()
if(NOT COMMAND pybind11_add_module)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
endif()

# A header for each module of constants that the kernels share with Python.
set(generated "${CMAKE_CURRENT_BINARY_DIR}/generated")
cmake_path(SET constants NORMALIZE "${CMAKE_CURRENT_SOURCE_DIR}/../python/lcgnet/_constants")
file(GLOB tables CONFIGURE_DEPENDS "${constants}/*.py")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${tables} write_constants.py)
execute_process(
  COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/write_constants.py"
          "${constants}" "${generated}/constants"
  COMMAND_ERROR_IS_FATAL ANY)

file(GLOB sources CONFIGURE_DEPENDS *.cc */*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${sources})
target_compile_features(_kernels PRIVATE cxx_std_17)
target_include_directories(_kernels PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}" "${generated}")
target_compile_definitions(_kernels PRIVATE "LCGNET_TARGETS=${simd_targets}")
target_link_libraries(_kernels PRIVATE hwy::hwy)

if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  target_compile_options(_kernels PRIVATE -Wall -Wextra -Wno-psabi -fno-math-errno)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # The kernels are vectorised by hand. GCC 12's own vectoriser gets the portable path's sums wrong.
  target_compile_options(_kernels PRIVATE -fno-tree-vectorize)
  if(CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64")
    # Highway's NEON code is marked +crypto, and GCC cannot inline it into the constructors that it
    # writes for our structs unless they are too. No such instruction is used.
    target_compile_options(_kernels PRIVATE -march=armv8-a+crypto)
  endif()
endif()
if(LCGNET_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(_kernels PRIVATE ${sanitizers} -O1 -g1)
  target_compile_definitions(_kernels PRIVATE LCGNET_SANITIZE)
  target_link_options(_kernels PRIVATE ${sanitizers})
endif()
