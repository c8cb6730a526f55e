# colcon builds all of this. pip builds the messages only, through setup.py.
cmake_minimum_required(VERSION 3.20)
project(superadmm_mpc C CXX)

option(MESSAGES_ONLY "Leave out what setup.py builds and installs itself" OFF)

# First, so that rosidl and the kernel use one interpreter: the active virtual environment's.
set(Python3_FIND_STRATEGY LOCATION)
set(Python3_FIND_UNVERSIONED_NAMES FIRST)
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)

# The ROS wheels export include folders of the machine that built them, which CMake refuses.
foreach(target IN LISTS builtin_interfaces_TARGETS builtin_interfaces_TARGETS__rosidl_generator_py)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  foreach(folder IN LISTS folders)
    if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
      list(REMOVE_ITEM folders "${folder}")
      set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
    endif()
  endforeach()
endforeach()

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces)
ament_export_dependencies(rosidl_default_runtime)

if(BUILD_TESTING AND NOT MESSAGES_ONLY)
  # The tests that need only pytest. They run outside the sources, to import what was installed.
  find_package(ament_cmake_pytest REQUIRED)
  foreach(path promises ros/test_closed_loop.py ros/test_launch.py ros/test_launch_settings.py)
    get_filename_component(name ${path} NAME_WE)
    ament_add_pytest_test(${name} test/${path} TIMEOUT 900 WORKING_DIRECTORY "${PROJECT_BINARY_DIR}")
  endforeach()
endif()

# Before our modules are installed: from Lyrical on, this installs rosidl's Python package.
ament_package()

if(NOT MESSAGES_ONLY)
  set(modules "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")

  file(GLOB kernel_sources CONFIGURE_DEPENDS kernel/src/*.c kernel/period/*.c kernel/python/*.c)
  Python3_add_library(_kernel MODULE WITH_SOABI ${kernel_sources})
  file(STRINGS tools/kernel_flags.txt kernel_flags REGEX "^-")
  target_include_directories(_kernel PRIVATE kernel/include)
  target_compile_options(_kernel PRIVATE ${kernel_flags})
  target_link_libraries(_kernel PRIVATE m)
  install(TARGETS _kernel DESTINATION "${modules}")

  # rosidl has claimed ament_python_install_package for this name, so our modules are installed
  # after its own, and our __init__.py replaces its empty one. msg/ in the source tree is what an
  # editable pip install generated.
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/${PROJECT_NAME}"
    ${PROJECT_NAME}/*.[ch] ${PROJECT_NAME}/*.py ${PROJECT_NAME}/*.pyi ${PROJECT_NAME}/*.typed
    ${PROJECT_NAME}/*.in ${PROJECT_NAME}/*.xml ${PROJECT_NAME}/*.yaml)
  list(FILTER sources EXCLUDE REGEX "^msg/")
  foreach(source IN LISTS sources)
    get_filename_component(folder "${source}" DIRECTORY)
    install(FILES "${PROJECT_NAME}/${source}" DESTINATION "${modules}/${folder}")
  endforeach()

  configure_file(tools/superadmm-mpc.in superadmm-mpc @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/superadmm-mpc" DESTINATION bin)
  install(PROGRAMS tools/mpc_node tools/plant_node DESTINATION lib/${PROJECT_NAME})
  install(FILES launch/mpc.launch.py launch/node_settings.py
    DESTINATION share/${PROJECT_NAME}/launch)
  install(DIRECTORY config DESTINATION share/${PROJECT_NAME})

  # What `superadmm-mpc export` copies from.
  file(GLOB exported CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
    kernel/include/*.h kernel/period/*.[ch] kernel/small/*.[ch] kernel/src/*.[ch])
  foreach(source IN LISTS exported)
    get_filename_component(folder "${source}" DIRECTORY)
    install(FILES "${source}" DESTINATION "share/${PROJECT_NAME}/${folder}")
  endforeach()
  install(FILES LICENSE DESTINATION share/${PROJECT_NAME}/kernel)
endif()
