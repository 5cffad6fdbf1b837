# SPDX-License-Identifier: GPL-3.0-or-later
# Chooses the Python interpreter, and the folder under the prefix where modules go.

# The first python3 on PATH is often not the one that GNU Radio was built for, so read grcc's.
if(NOT Python_EXECUTABLE)
  find_program(LCGNET_GRCC grcc)
  mark_as_advanced(LCGNET_GRCC)
  if(LCGNET_GRCC)
    file(STRINGS "${LCGNET_GRCC}" shebang LIMIT_COUNT 1)
    if(shebang MATCHES "^#! *(/[^ ]*/python[0-9.]*)( |$)")
      set(Python_EXECUTABLE "${CMAKE_MATCH_1}" CACHE FILEPATH "The interpreter to build for")
    endif()
  endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)

set(GR_PYTHON_DIR "" CACHE STRING
    "Where Python modules go, under the prefix (default: where the interpreter looks)")
if(SKBUILD)
  set(python_dir .)
elseif(GR_PYTHON_DIR)
  set(python_dir "${GR_PYTHON_DIR}")
else()
  execute_process(
    COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_dir.py"
            "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE python_dir
    OUTPUT_STRIP_TRAILING_WHITESPACE
    COMMAND_ERROR_IS_FATAL ANY)
endif()
