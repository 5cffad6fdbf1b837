# The SIMD kernels, as the Python extension lcgnet._kernels. This folder also builds alone.
cmake_minimum_required(VERSION 3.21...3.31)
project(lcgnet-kernels LANGUAGES CXX)

option(LCGNET_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT TARGET hwy::hwy)
  find_package(hwy 1.0.3 CONFIG REQUIRED)
endif()
if(NOT COMMAND pybind11_add_module)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
endif()

file(GLOB sources CONFIGURE_DEPENDS *.cc)
pybind11_add_module(_kernels NO_EXTRAS ${sources})
target_compile_features(_kernels PRIVATE cxx_std_17)
target_include_directories(_kernels PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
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
