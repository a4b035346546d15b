#include "bindings.h"

#include <gnuradio/otfs_isac/block_error.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::bindings {

void bind_values(py::module& module)
{
    py::class_<waveform>(module, "waveform")
        .def(py::init<>())
        .def_readwrite("delay_bins", &waveform::delay_bins)
        .def_readwrite("doppler_bins", &waveform::doppler_bins)
        .def_readwrite("subcarrier_spacing_hz", &waveform::subcarrier_spacing_hz)
        .def_readwrite("cyclic_prefix", &waveform::cyclic_prefix)
        .def_readwrite("qam", &waveform::qam)
        .def_readwrite("pilot_cell", &waveform::pilot_cell)
        .def_readwrite("pilot_power", &waveform::pilot_power)
        .def_readwrite("pilot_guard", &waveform::pilot_guard)
        .def_readwrite("transmit_pulse", &waveform::transmit_pulse)
        .def_readwrite("receive_pulse", &waveform::receive_pulse)
        .def_readwrite("frames_per_burst", &waveform::frames_per_burst)
        .def_readwrite("burst_interval_s", &waveform::burst_interval_s);

    py::enum_<search_method>(module, "search_method")
        .value("refined", search_method::refined)
        .value("grid", search_method::grid);

    py::class_<search_settings>(module, "search_settings")
        .def(py::init<>())
        .def_readwrite("min_delay_s", &search_settings::min_delay_s)
        .def_readwrite("max_delay_s", &search_settings::max_delay_s)
        .def_readwrite("max_doppler_hz", &search_settings::max_doppler_hz)
        .def_readwrite("false_alarm_rate", &search_settings::false_alarm_rate)
        .def_readwrite("max_paths", &search_settings::max_paths)
        .def_readwrite("method", &search_settings::method)
        .def_readwrite("grid_oversampling", &search_settings::grid_oversampling);

    py::class_<path>(module, "path")
        .def(
            py::init([](double delay_s, double doppler_hz, std::vector<std::complex<float>> gains) {
                return path{ delay_s, doppler_hz, std::move(gains) };
            }));

    module.def("has_block_error", &has_block_error);
    module.def("rethrow_block_error", &rethrow_block_error);
}

} // namespace gr::otfs_isac::bindings

PYBIND11_MODULE(_native, module)
{
    using namespace gr::otfs_isac::bindings;
    py::module::import("gnuradio.gr"); // registers the blocks' base classes
    bind_values(module);
    bind_kernels(module);
    bind_blocks(module);
    bind_shells(module);
}
