# SPDX-License-Identifier: GPL-3.0-or-later
# The one build behind `cmake --install` and, through scikit-build-core, `pip install`.
cmake_minimum_required(VERSION 3.21...3.31)

file(STRINGS python/lcgnet/_version.py version REGEX "^__version__")
string(REGEX MATCH "[0-9]+(\\.[0-9]+)+" version "${version}")
project(gr-lcgnet VERSION ${version} LANGUAGES NONE)

set(LCGNET_NATIVE AUTO CACHE STRING
    "Build the SIMD kernels: ON, OFF, or AUTO to leave them out if they cannot be built")
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(cmake/Interpreter.cmake)
include(cmake/Dependencies.cmake)

set(without_kernels "LCGNET_NATIVE was OFF")
if(LCGNET_NATIVE)
  lcgnet_find_kernel_dependencies(without_kernels)
  if(NOT without_kernels)
    add_subdirectory(lib)
  elseif(LCGNET_NATIVE STREQUAL "AUTO")
    message(WARNING "Leaving out the SIMD kernels, so detection will use the slower numpy "
                    "backend: ${without_kernels}")
  else()
    message(FATAL_ERROR "Cannot build the SIMD kernels: ${without_kernels}")
  endif()
endif()

include(cmake/Install.cmake)
