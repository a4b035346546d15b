cmake_minimum_required(VERSION 3.18)
set(version_source gr-otfs_isac/python/otfs_isac/__init__.py)
set_property(DIRECTORY PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_source})
file(STRINGS ${version_source} version REGEX "^__version__ = ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(gr-otfs_isac VERSION ${version} LANGUAGES CXX C
    DESCRIPTION "Multistatic OTFS sensing and communication for GNU Radio")

option(OTFS_ISAC_SANITIZE "Build only the kernels' tests, under sanitizers" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)
include(GNUInstallDirs)
include(cmake/FindInterpreter.cmake)

find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks fft filter analog fec digital)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
# The system's pybind11, which GNU Radio was built with: another cannot see its base classes.
find_package(pybind11 REQUIRED)

# The importable package. GNU Radio's own __init__.py extends its path to this folder.
set(PACKAGE_DIR ${PROJECT_BINARY_DIR}/python/gnuradio/otfs_isac)
add_compile_options(-Wall -Wextra)
if(OTFS_ISAC_SANITIZE)
    set(CMAKE_CXX_FLAGS_RELEASE -Og) # which also leaves Eigen's assertions on
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
    add_link_options(-fsanitize=address,undefined)
endif()

add_subdirectory(gr-otfs_isac/lib)
add_subdirectory(tests/kernels EXCLUDE_FROM_ALL)
add_subdirectory(gr-otfs_isac/python)
add_subdirectory(benchmarks)
include(cmake/Install.cmake)
