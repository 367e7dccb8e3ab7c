# The kernels are optional, so a failure to compile one must not fail the package. A CMake target cannot
# fail softly; therefore each is built by a script, and installed only if it exists.
find_package(Python3 REQUIRED COMPONENTS Interpreter Development)
set(kernels ${CMAKE_CURRENT_SOURCE_DIR}/${PROJECT_NAME}/kernels)
file(STRINGS ${kernels}/flags.txt flags REGEX "^-")
file(GLOB sources CONFIGURE_DEPENDS ${kernels}/*.pyx)
foreach(source ${sources})
  get_filename_component(name ${source} NAME_WE)
  set(library ${CMAKE_CURRENT_BINARY_DIR}/kernels/${name}.${Python3_SOABI}${CMAKE_SHARED_MODULE_SUFFIX})
  add_custom_command(OUTPUT ${library}
    COMMAND ${CMAKE_COMMAND} -DPYTHON=${Python3_EXECUTABLE} -DCOMPILER=${CMAKE_C_COMPILER}
      "-DFLAGS=${CMAKE_C_FLAGS} ${flags}" "-DINCLUDES=${Python3_INCLUDE_DIRS}" -DSOURCE=${source} -DLIBRARY=${library}
      -P ${CMAKE_CURRENT_LIST_DIR}/compile_kernel.cmake
    DEPENDS ${source} ${kernels}/arrays.pxi ${kernels}/flags.txt
    VERBATIM
  )
  add_custom_target(kernel${name} ALL DEPENDS ${library})
  install(PROGRAMS ${library} DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME} OPTIONAL)
endforeach()
