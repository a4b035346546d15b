// Bindings of the modem, channel, receiver and link blocks.

#include "bindings.h"

#include <gnuradio/otfs_isac/channel_emulator.h>
#include <gnuradio/otfs_isac/correlation_estimator.h>
#include <gnuradio/otfs_isac/deframer.h>
#include <gnuradio/otfs_isac/demodulator.h>
#include <gnuradio/otfs_isac/equalizer.h>
#include <gnuradio/otfs_isac/framer.h>
#include <gnuradio/otfs_isac/modulator.h>
#include <gnuradio/otfs_isac/packet_decoder.h>
#include <gnuradio/otfs_isac/packet_encoder.h>
#include <gnuradio/otfs_isac/passive_receiver.h>

namespace gr::otfs_isac::bindings {

namespace {

void bind_channel_emulator(py::module& module)
{
    using settings = channel_emulator::settings;
    using python_scene = std::function<std::pair<std::vector<path>, pmt::pmt_t>(double)>;
    py::class_<settings>(module, "channel_settings")
        .def(py::init<double, int, std::uint64_t, int, impairments>());
    block_class<channel_emulator>(module, "channel_emulator")
        .def(py::init(
            [](const waveform& shape, const settings& chosen, const std::vector<path>& paths) {
                return channel_emulator::make(shape, chosen, paths);
            }))
        .def(
            py::init([](const waveform& shape, const settings& chosen, const python_scene& moving) {
                return channel_emulator::make(shape, chosen, [moving](double time_s) {
                    auto [paths, truth] = moving(time_s);
                    return channel_emulator::snapshot{ std::move(paths), truth };
                });
            }))
        .def("_set_paths", &channel_emulator::set_paths)
        .def("set_noise_power", &channel_emulator::set_noise_power, py::arg("noise_power"));
}

} // namespace

void bind_blocks(py::module& module)
{
    block_class<framer>(module, "framer").def(py::init(&framer::make));
    block_class<deframer>(module, "deframer").def(py::init(&deframer::make));
    block_class<modulator>(module, "modulator").def(py::init(&modulator::make));
    block_class<demodulator>(module, "demodulator").def(py::init(&demodulator::make));
    block_class<correlation_estimator>(module, "correlation_estimator")
        .def(py::init(&correlation_estimator::make))
        .def("_set_method", &correlation_estimator::set_method);
    block_class<equalizer>(module, "equalizer").def(py::init(&equalizer::make));
    block_class<passive_receiver>(module, "passive_receiver")
        .def(py::init(&passive_receiver::make))
        .def("_set_method", &passive_receiver::set_method);
    block_class<packet_encoder>(module, "packet_encoder").def(py::init(&packet_encoder::make));
    block_class<packet_decoder>(module, "packet_decoder").def(py::init(&packet_decoder::make));
    bind_channel_emulator(module);
}

} // namespace gr::otfs_isac::bindings
