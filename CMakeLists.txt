cmake_minimum_required(VERSION 3.18)
project(gpusaddle LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler: gpusaddle will run on its slower Array API path.")
  return()
endif()

enable_language(CXX)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_native NOMINSIZE
  kernels/cpu/module.cpp kernels/cpu/ldl/module.cpp kernels/cpu/presolve/module.cpp
  kernels/cpu/simplex/module.cpp kernels/cpu/balance.cpp kernels/cpu/routines.cpp
  kernels/cpu/blocks.cpp kernels/cpu/model/module.cpp kernels/cpu/small_qp.cpp
  kernels/cpu/cones.cpp kernels/cpu/games.cpp)
target_compile_features(_native PRIVATE cxx_std_17)
target_link_libraries(_native PRIVATE Threads::Threads)
if(MSVC)
  target_compile_options(_native PRIVATE /utf-8 /bigobj)  # the comments have formulas
else()
  # These let loops with selects vectorise. -ffast-math would break the infinite bounds.
  target_compile_options(_native PRIVATE -O3 -fopenmp-simd -fno-math-errno -fno-trapping-math)
  if(CMAKE_CXX_COMPILER_ID MATCHES "Clang")
    # It does not vectorise the search for a largest number, for fear of NaN, and would say so.
    target_compile_options(_native PRIVATE -Wno-pass-failed)
    # In a template it forgets that our vectors are loosely aligned, and its stores would fault.
    target_compile_options(_native PRIVATE -fmax-type-align=8)
  endif()
  option(GPUSADDLE_STRICT "Treat the compiler's warnings as errors" OFF)
  if(GPUSADDLE_STRICT)
    # Vectors are passed only between inlined functions, so their ABI does not matter.
    target_compile_options(_native PRIVATE -Wall -Wextra -Werror -Wno-psabi
      -Wno-missing-field-initializers)
  endif()
endif()
install(TARGETS _native LIBRARY DESTINATION gpusaddle/backends/cpu)
