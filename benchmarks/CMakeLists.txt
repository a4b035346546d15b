add_executable(kernel-benchmark kernels.cc)
target_link_libraries(kernel-benchmark PRIVATE gnuradio-otfs_isac PkgConfig::FFTW)
set_target_properties(kernel-benchmark PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
