// The module _native, and the bindings of its settings.

#include "bindings.h"

#include <gnuradio/otfs_isac/block_error.h>
#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::bindings {

void bind_values(py::module& module)
{
    py::enum_<modulation_kind>(module, "modulation_kind")
        .value("otfs", modulation_kind::otfs)
        .value("ofdm", modulation_kind::ofdm);
    py::enum_<framing_kind>(module, "framing_kind")
        .value("frame_prefix", framing_kind::frame_prefix)
        .value("block_prefix", framing_kind::block_prefix)
        .value("frame_zeros", framing_kind::frame_zeros)
        .value("block_zeros", framing_kind::block_zeros);
    py::enum_<pilot_kind>(module, "pilot_kind")
        .value("impulse", pilot_kind::impulse)
        .value("spread", pilot_kind::spread);
    py::enum_<fec_kind>(module, "fec_kind")
        .value("none", fec_kind::none)
        .value("convolutional", fec_kind::convolutional)
        .value("ldpc", fec_kind::ldpc);
    py::enum_<equalizer_method>(module, "equalizer_method")
        .value("expectation_propagation", equalizer_method::expectation_propagation)
        .value("lmmse", equalizer_method::lmmse)
        .value("gradient_descent", equalizer_method::gradient_descent)
        .value("one_tap", equalizer_method::one_tap);

    py::enum_<combining_method>(module, "combining_method")
        .value("mrc", combining_method::mrc)
        .value("mvdr", combining_method::mvdr)
        .value("mmse", combining_method::mmse);
    py::class_<array_reference>(module, "array_reference")
        .def(py::init<std::array<double, 3>, double, bool>());
    py::class_<array_settings>(module, "array_settings")
        .def(py::init<std::vector<std::array<double, 3>>, std::array<double, 3>, bool,
                      std::optional<array_reference>>());

    py::class_<equalizer_settings>(module, "equalizer_settings")
        .def(py::init<>())
        .def_readwrite("method", &equalizer_settings::method)
        .def_readwrite("combining", &equalizer_settings::combining)
        .def_readwrite("max_steps", &equalizer_settings::max_steps)
        .def_readwrite("symbol_tolerance", &equalizer_settings::symbol_tolerance)
        .def_readwrite("regularization", &equalizer_settings::regularization);

    py::class_<passive_settings>(module, "passive_settings")
        .def(py::init<>())
        .def_readwrite("max_rounds", &passive_settings::max_rounds)
        .def_readwrite("max_joint_rounds", &passive_settings::max_joint_rounds)
        .def_readwrite("gain_tolerance", &passive_settings::gain_tolerance)
        .def_readwrite("shift_tolerance_bins", &passive_settings::shift_tolerance_bins);

    py::class_<waveform>(module, "waveform")
        .def(py::init<>())
        .def_readwrite("modulation", &waveform::modulation)
        .def_readwrite("carrier_hz", &waveform::carrier_hz)
        .def_readwrite("framing", &waveform::framing)
        .def_readwrite("occupied_bandwidth", &waveform::occupied_bandwidth)
        .def_readwrite("fec", &waveform::fec)
        .def_readwrite("code_repeats", &waveform::code_repeats)
        .def_readwrite("pilot", &waveform::pilot)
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

    py::enum_<sync_method>(module, "sync_method")
        .value("shared_clock", sync_method::shared_clock)
        .value("direct_path", sync_method::direct_path);
    py::enum_<clutter_model>(module, "clutter_model")
        .value("automatic", clutter_model::automatic)
        .value("points", clutter_model::points)
        .value("dense", clutter_model::dense);

    py::class_<search_settings>(module, "search_settings")
        .def(py::init<>())
        .def_readwrite("min_delay_s", &search_settings::min_delay_s)
        .def_readwrite("max_delay_s", &search_settings::max_delay_s)
        .def_readwrite("max_doppler_hz", &search_settings::max_doppler_hz)
        .def_readwrite("false_alarm_rate", &search_settings::false_alarm_rate)
        .def_readwrite("full_search_every", &search_settings::full_search_every)
        .def_readwrite("max_passes", &search_settings::max_passes)
        .def_readwrite("max_paths", &search_settings::max_paths)
        .def_readwrite("feedback", &search_settings::feedback)
        .def_readwrite("combining", &search_settings::combining)
        .def_readwrite("array", &search_settings::array)
        .def_readwrite("sync", &search_settings::sync)
        .def_readwrite("reject_static", &search_settings::reject_static)
        .def_readwrite("clutter", &search_settings::clutter)
        .def_readwrite("direct_delay_s", &search_settings::direct_delay_s)
        .def_readwrite("time_offset_s", &search_settings::time_offset_s)
        .def_readwrite("frequency_offset_hz", &search_settings::frequency_offset_hz)
        .def_readwrite("max_clock_error_ppm", &search_settings::max_clock_error_ppm)
        .def_readwrite("method", &search_settings::method)
        .def_readwrite("grid_oversampling", &search_settings::grid_oversampling)
        .def_readwrite("extended_targets", &search_settings::extended_targets);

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
    bind_fields(module);
    bind_values(module);
    bind_kernels(module);
    bind_radio(module);
    bind_tracking(module);
    bind_blocks(module);
    bind_shells(module);
}
