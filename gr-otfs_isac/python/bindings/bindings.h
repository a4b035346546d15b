// What the parts of the Python module _native share. That module is private: the package's Python
// classes check the arguments and hold the documentation, and _native.pyi has the types.

#pragma once

#include <gnuradio/block.h>
#include <pybind11/complex.h>
#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>

namespace gr::otfs_isac::bindings {

namespace py = pybind11;

template <typename Value>
using array = py::array_t<Value, py::array::c_style | py::array::forcecast>;
using sample_array = array<std::complex<float>>;

template <typename Block>
using block_class = py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>;

void bind_fields(py::module& module);
void bind_values(py::module& module);
void bind_kernels(py::module& module);
void bind_radio(py::module& module);
void bind_tracking(py::module& module);
void bind_blocks(py::module& module);
void bind_shells(py::module& module);

} // namespace gr::otfs_isac::bindings
