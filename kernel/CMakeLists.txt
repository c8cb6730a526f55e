# The kernel as a C library, with no Python and no ROS. Link the target smpc.
cmake_minimum_required(VERSION 3.20)
project(smpc C)

file(GLOB sources CONFIGURE_DEPENDS src/*.c period/*.c)
add_library(smpc STATIC ${sources})
target_include_directories(smpc PUBLIC include)
target_link_libraries(smpc PUBLIC m)
set_target_properties(smpc PROPERTIES POSITION_INDEPENDENT_CODE ON)
file(STRINGS ../tools/kernel_flags.txt flags REGEX "^-")
target_compile_options(smpc PRIVATE ${flags})

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  enable_testing()
  add_executable(test_smpc test/test_smpc.c)
  target_link_libraries(test_smpc PRIVATE smpc)
  add_test(NAME smpc COMMAND test_smpc)
endif()
