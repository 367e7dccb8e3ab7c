cmake_minimum_required(VERSION 3.16)
project(doa_tracking)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Audio.msg
  msg/DoaArray.msg
  msg/Sound.msg
  msg/SoundArray.msg
  msg/Track.msg
  msg/TrackArray.msg
  DEPENDENCIES geometry_msgs std_msgs
)

option(DOA_TRACKING_KERNELS "Compile the kernels. Without them NumPy does the work, at more CPU." ON)
if(DOA_TRACKING_KERNELS)
  include(cmake/kernels.cmake)
endif()

install(DIRECTORY config launch
  DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
)

# Install a script called `name`, for `ros2 run`, that calls the `main` of a Python module.
function(install_executable name module)
  configure_file(scripts/executable.py.in executables/${name} @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION lib/${PROJECT_NAME})
endfunction()

foreach(node capture doa extract fusion player render)
  install_executable(${node}_node ${PROJECT_NAME}.ros.nodes.${node}_node)
endforeach()
install_executable(doa-tracking ${PROJECT_NAME}.cli)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/doa-tracking DESTINATION bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # They run in the checkout, since some of them import its benchmarks.
  get_filename_component(checkout CMakeLists.txt REALPATH)
  get_filename_component(checkout ${checkout} DIRECTORY)
  file(GLOB suites RELATIVE ${checkout}/test LIST_DIRECTORIES true ${checkout}/test/[a-z]*)
  foreach(suite ${suites})
    if(IS_DIRECTORY ${checkout}/test/${suite})
      ament_add_pytest_test(${suite} ${checkout}/test/${suite}
        ENV OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
        TIMEOUT 1800
        WORKING_DIRECTORY ${checkout}
      )
    endif()
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# The messages have claimed the Python package's name, so ament_python_install_package would refuse it.
# This comes last: from ament_cmake 2.8.7 on, ament_package() installs their empty __init__.py.
install(DIRECTORY ${PROJECT_NAME}/
  DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)
