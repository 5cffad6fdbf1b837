# SPDX-License-Identifier: GPL-3.0-or-later
# Removes the files listed in MANIFEST, their bytecode, and the module's folders once empty.
cmake_minimum_required(VERSION 3.21)

if(NOT EXISTS "${MANIFEST}")
  message(FATAL_ERROR "Nothing was installed from this build folder: there is no ${MANIFEST}")
endif()

file(STRINGS "${MANIFEST}" files ENCODING UTF-8)
foreach(file IN LISTS files)
  set(file "$ENV{DESTDIR}${file}")
  cmake_path(GET file PARENT_PATH folder)
  cmake_path(GET file STEM stem)
  message(STATUS "Removing: ${file}")
  file(GLOB bytecode "${folder}/__pycache__/${stem}.*.pyc")
  file(REMOVE "${file}" ${bytecode})
  if(EXISTS "${file}")
    message(FATAL_ERROR "Cannot remove ${file}. If it was installed with sudo, uninstall with sudo.")
  endif()

  # An empty lcgnet folder would still import, as a namespace package.
  while(folder MATCHES "/lcgnet(_training)?(/[a-z_]+)*$")
    file(GLOB_RECURSE left "${folder}/*")
    if(left)
      break()
    endif()
    file(REMOVE_RECURSE "${folder}")
    cmake_path(GET folder PARENT_PATH folder)
  endwhile()
endforeach()
