# A program of someone else's, which scripts/check-install builds against the installed library.
cmake_minimum_required(VERSION 3.18)
project(outside CXX C)
find_package(gnuradio-otfs_isac 0.1 REQUIRED)
find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks)
add_executable(loopback loopback.cc)
target_link_libraries(loopback gnuradio::gnuradio-otfs_isac gnuradio::gnuradio-blocks)
