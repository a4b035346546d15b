file(GLOB sources CONFIGURE_DEPENDS dsp/*.cc link/*.cc blocks/*.cc)
add_library(gnuradio-otfs_isac SHARED ${sources})
target_include_directories(gnuradio-otfs_isac PUBLIC ../include .)
target_link_libraries(gnuradio-otfs_isac
    PUBLIC gnuradio::gnuradio-runtime gnuradio::gnuradio-digital Volk::volk Eigen3::Eigen
    PRIVATE gnuradio::gnuradio-fft gnuradio::gnuradio-fec PkgConfig::FFTW)
# Without this, each complex product checks for infinities and no loop vectorizes.
target_compile_options(gnuradio-otfs_isac PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
target_compile_options(gnuradio-otfs_isac PRIVATE -fopenmp-simd -fno-trapping-math -fno-math-errno)
set_target_properties(gnuradio-otfs_isac PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PACKAGE_DIR})
