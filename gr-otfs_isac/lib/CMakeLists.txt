# What the library, its bindings, its tests and its benchmarks all compile with.
add_library(otfs_isac-internals INTERFACE)
target_include_directories(otfs_isac-internals INTERFACE ../include .)
target_link_libraries(otfs_isac-internals INTERFACE gnuradio::gnuradio-runtime gnuradio::gnuradio-digital
    gnuradio::gnuradio-fft gnuradio::gnuradio-fec Volk::volk Eigen3::Eigen PkgConfig::FFTW)
target_compile_options(otfs_isac-internals INTERFACE -fopenmp-simd)

# The kernels know nothing of the scheduler.
file(GLOB sources CONFIGURE_DEPENDS core/*.cc modem/*.cc channel/*.cc array/*.cc sync/*.cc
    estimation/*.cc equalization/*.cc link/*.cc tracking/*.cc)
add_library(otfs_isac-kernels OBJECT ${sources})
target_link_libraries(otfs_isac-kernels PUBLIC otfs_isac-internals)
# Without the first, each complex product checks for infinities and no loop vectorizes.
target_compile_options(otfs_isac-kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
    -fno-trapping-math -fno-math-errno)
# The butterflies need every register, and ordering them for that gains a tenth. They are optimized
# under the sanitizers too, which would otherwise take several times as long.
set_source_files_properties(core/vector_fft.cc PROPERTIES COMPILE_OPTIONS
    "-O3;$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")

file(GLOB sources CONFIGURE_DEPENDS blocks/*.cc)
add_library(gnuradio-otfs_isac SHARED ${sources} $<TARGET_OBJECTS:otfs_isac-kernels>)
target_include_directories(gnuradio-otfs_isac INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(gnuradio-otfs_isac PUBLIC gnuradio::gnuradio-runtime
    PRIVATE $<BUILD_INTERFACE:otfs_isac-internals>)
target_compile_features(gnuradio-otfs_isac PUBLIC cxx_std_17)
# Parsing GNU Radio's headers is much of the time that a block takes to compile.
target_precompile_headers(gnuradio-otfs_isac PRIVATE <gnuradio/block.h> <Eigen/Core> <volk/volk.h>)
set_target_properties(gnuradio-otfs_isac PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PACKAGE_DIR})
