# SPDX-License-Identifier: GPL-3.0-or-later
# What is installed, and where: into a wheel, into a prefix, or beside the sources (pip install -e).

set(package_dir "${python_dir}/lcgnet")
if(SKBUILD_STATE STREQUAL "editable")
  set(package_dir "${PROJECT_SOURCE_DIR}/python/lcgnet")
  file(WRITE "${PROJECT_BINARY_DIR}/gr_lcgnet.pth"
       "${PROJECT_SOURCE_DIR}/python\n${PROJECT_SOURCE_DIR}/training\n")
  install(FILES "${PROJECT_BINARY_DIR}/gr_lcgnet.pth" DESTINATION .)
else()
  set(share share)
  if(SKBUILD)
    set(share "${SKBUILD_DATA_DIR}/share")
  endif()
  # python/gnuradio has no __init__.py: GNU Radio's own extends its path to find ours.
  install(DIRECTORY python/lcgnet python/gnuradio training/lcgnet_training
          DESTINATION "${python_dir}"
          REGEX "/(__pycache__|_without_kernels\\.txt|[^/]*\\.(so|dylib|pyd)[.0-9]*)$" EXCLUDE)
  install(DIRECTORY grc/ DESTINATION "${share}/gnuradio/grc/blocks"
          FILES_MATCHING PATTERN "*.yml")
  install(DIRECTORY examples/ DESTINATION "${share}/gnuradio/examples/lcgnet"
          REGEX "/(__pycache__|[^/]*\\.py)$" EXCLUDE)
endif()

if(TARGET _kernels)
  set(origin "$ORIGIN")
  if(APPLE)
    set(origin "@loader_path")
  endif()
  set_target_properties(_kernels PROPERTIES INSTALL_RPATH "${origin}"
                                            INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS _kernels LIBRARY DESTINATION "${package_dir}")

  # A wheel may travel, and a build folder may be deleted, so these take Highway's library along.
  get_target_property(highway_type hwy::hwy TYPE)
  cmake_path(IS_PREFIX downloads "${hwy_DIR}" highway_downloaded)
  if(highway_type STREQUAL "SHARED_LIBRARY"
     AND (SKBUILD_STATE STREQUAL "wheel" OR highway_downloaded))
    set_target_properties(_kernels PROPERTIES INSTALL_RPATH_USE_LINK_PATH OFF)
    install(FILES "$<TARGET_FILE:hwy::hwy>" DESTINATION "${package_dir}"
            RENAME "$<TARGET_SONAME_FILE_NAME:hwy::hwy>")
  endif()
else()
  # pip hides the build's warning, so `lcgnet doctor` repeats it.
  file(WRITE "${PROJECT_BINARY_DIR}/_without_kernels.txt" "${without_kernels}\n")
  install(FILES "${PROJECT_BINARY_DIR}/_without_kernels.txt" DESTINATION "${package_dir}")
endif()

if(NOT SKBUILD)
  configure_file(cmake/lcgnet.in bin/lcgnet @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/lcgnet" DESTINATION bin)
  install(CODE [[message(STATUS "Next, run: ${CMAKE_INSTALL_PREFIX}/bin/lcgnet doctor --fix")]])
  add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
            -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake"
    VERBATIM)
endif()
