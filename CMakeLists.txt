cmake_minimum_required(VERSION 3.18)
project(alrel LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(ALREL_WERROR "Treat compiler warnings as errors" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS alrel/native/*.cpp)
if(SKBUILD_SABI_COMPONENT)
  set(abi STABLE_ABI)
  if(NOT MSVC)
    add_compile_options(-include stdio.h) # nanobind needs it, and under that ABI neither Python.h nor libc++ brings it
  endif()
endif()
nanobind_add_module(_native ${abi} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_link_libraries(_native PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
if(NOT MSVC)
  target_compile_options(_native PRIVATE -Wall -Wextra -fno-math-errno -fopenmp-simd
                         $<$<BOOL:${ALREL_WERROR}>:-Werror>)
elseif(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  target_compile_options(_native PRIVATE /clang:-fno-math-errno /clang:-fopenmp-simd)
endif()
install(TARGETS _native LIBRARY DESTINATION alrel)

if(SKBUILD_STATE STREQUAL wheel) # whoever passes it on must pass these on too
  set(notices "${CMAKE_BINARY_DIR}/NOTICES")
  execute_process(COMMAND "${Python_EXECUTABLE}" "${CMAKE_SOURCE_DIR}/building/notices.py" "${nanobind_DIR}/.." "${notices}")
  install(FILES "${notices}" DESTINATION "${SKBUILD_METADATA_DIR}/licenses" OPTIONAL)
endif()
