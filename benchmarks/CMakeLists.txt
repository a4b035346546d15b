# `otfs-isac bench` runs these, so they live in the package.
add_executable(kernel-benchmark kernels.cc trials.cc)
target_link_libraries(kernel-benchmark PRIVATE gnuradio-otfs_isac otfs_isac-internals)
set_target_properties(kernel-benchmark PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PACKAGE_DIR}/benchmarks)
