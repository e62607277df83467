# Builds the solver's kernel once per instruction set. With no suitable compiler it builds nothing,
# and difflmi then runs on its JAX engine.
cmake_minimum_required(VERSION 3.18)
project(difflmi LANGUAGES NONE)

option(DIFFLMI_STRICT "Fail on a warning, and if the kernel cannot be built" OFF)
option(DIFFLMI_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  set(CMAKE_CXX_STANDARD 17)
  include(CheckCXXSourceCompiles)
  check_cxx_source_compiles("
    #include <optional>
    #include <signal.h>
    using Pair = double __attribute__((vector_size(16)));
    int main() { Pair a{}; a = a > 0.0 && a < 1.0 ? a : -a; return sigaction(SIGINT, 0, 0); }"
    DIFFLMI_COMPILER_FITS)
endif()

find_package(Python COMPONENTS Interpreter REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
    "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE jaxlib OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)

if(NOT DIFFLMI_COMPILER_FITS OR NOT EXISTS "${jaxlib}/include/xla/ffi/api/ffi.h")
  set(severity WARNING)
  if(DIFFLMI_STRICT)
    set(severity FATAL_ERROR)
  endif()
  message(${severity} "The kernel needs GCC or Clang with C++17, and jaxlib's headers.")
  return()
endif()

set(kernel difflmi/solvers/_kernel)

# In a clone, the library compares this digest with the source beside it.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${kernel}/src/*.h ${kernel}/src/*.cc)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
set(digests "")
foreach(source IN LISTS sources)
  file(SHA256 "${source}" digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 digest "${digests}")

function(add_kernel name)
  set(target kernel_${name})
  add_library(${target} MODULE ${kernel}/src/binding.cc)
  set_target_properties(${target} PROPERTIES
    PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${target} PRIVATE ${kernel}/src)
  target_include_directories(${target} SYSTEM PRIVATE "${jaxlib}/include")
  target_compile_definitions(${target} PRIVATE DIFFLMI_SOURCE="${digest}")
  # Never -ffast-math: a lane that fails or finishes holds NaN.
  target_compile_options(${target} PRIVATE
    ${ARGN} -fno-math-errno -fno-trapping-math -ffp-contract=fast -Wall -Wextra)
  if(DIFFLMI_STRICT)
    target_compile_options(${target} PRIVATE -Werror)
  endif()
  if(DIFFLMI_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${sanitizers} -O1 -g1)
    target_link_options(${target} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${target} LIBRARY DESTINATION ${kernel})
endfunction()

add_kernel(generic)
check_cxx_source_compiles("
  #ifndef __x86_64__
  #error
  #endif
  int main() {}" DIFFLMI_X86_64)
if(DIFFLMI_X86_64)
  add_kernel(avx2 -mavx2 -mfma)
  add_kernel(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
endif()
