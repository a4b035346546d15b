// Bindings for radios: the burst timer and capture, the burst search and the emulated front end.

#include "bindings.h"
#include "channel/front_end.h"
#include "sync/burst_finder.h"
#include "sync/time_stamp.h"

#include <gnuradio/otfs_isac/burst_capture.h>
#include <gnuradio/otfs_isac/burst_timer.h>

#include <numeric>

namespace gr::otfs_isac::bindings {

namespace {

/// Changes a copy of samples by antennas, without the interpreter's lock.
template <typename Change>
sample_array changed(const sample_array& given, Change change)
{
    sample_array result({ given.shape(0), given.shape(1) }, given.data());
    auto* values = result.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        change(values, static_cast<size_t>(given.shape(0)));
    }
    return result;
}

void bind_front_end(py::module& module)
{
    py::class_<impairments>(module, "impairments")
        .def(py::init<>())
        .def_readwrite("time_offset_s", &impairments::time_offset_s)
        .def_readwrite("frequency_offset_hz", &impairments::frequency_offset_hz)
        .def_readwrite("clock_error_ppm", &impairments::clock_error_ppm)
        .def_readwrite("linewidth_hz", &impairments::linewidth_hz)
        .def_readwrite("response", &impairments::response)
        .def_readwrite("image_gain", &impairments::image_gain)
        .def_readwrite("dc_offset", &impairments::dc_offset)
        .def_readwrite("full_scale", &impairments::full_scale)
        .def_readwrite("amplifier_backoff_db", &impairments::amplifier_backoff_db)
        .def_readwrite("channel_gains", &impairments::channel_gains)
        .def_readwrite("interferers", &impairments::interferers)
        .def_readwrite("bits", &impairments::bits)
        .def_readwrite("drop_probability", &impairments::drop_probability);
    py::class_<dsp::front_end>(module, "front_end")
        .def(py::init<const waveform&, const impairments&, int, std::uint64_t>())
        .def("lateness_samples", &dsp::front_end::lateness_samples)
        .def("kept_samples", &dsp::front_end::kept_samples)
        .def("amplify",
             [](const dsp::front_end& self, const sample_array& given) {
                 return changed(given,
                                [&](auto* values, size_t count) { self.amplify(values, count); });
             })
        .def("distort",
             [](dsp::front_end& self, const sample_array& given, double late_samples,
                double start_sample) {
                 return changed(given, [&](auto* values, size_t count) {
                     self.distort(values, count, late_samples, start_sample);
                 });
             })
        .def("digitize", [](dsp::front_end& self, const sample_array& given, double noise_power) {
            return changed(given, [&](auto* values, size_t count) {
                self.digitize(values, count, noise_power);
            });
        });
}

/// The number and the samples of a burst that is complete, or None.
py::object take(dsp::burst_finder& finder)
{
    const auto found = finder.take();
    if (!found) {
        return py::none();
    }
    const sample_array values({ found->values.size() / finder.antennas(), finder.antennas() },
                              found->values.data());
    return py::make_tuple(found->number, values);
}

py::tuple push(dsp::burst_finder& finder, const sample_array& given)
{
    std::vector<const dsp::sample*> antennas(finder.antennas());
    std::iota(antennas.begin(), antennas.end(), given.data());
    const size_t taken = finder.push(antennas, antennas.size(), given.size() / antennas.size());
    return py::make_tuple(taken, take(finder));
}

} // namespace

void bind_radio(py::module& module)
{
    bind_front_end(module);
    module.def("time_stamp", [](std::uint64_t number) {
        const auto stamp = dsp::time_stamp::write(number);
        return py::make_tuple(dsp::time_stamp::gap,
                              sample_array(static_cast<py::ssize_t>(stamp.size()), stamp.data()));
    });
    module.def("burst_start_sample", &dsp::burst_start_sample);
    py::class_<capture_settings>(module, "capture_settings")
        .def(py::init<bool, bool, int, double, double>());
    py::class_<dsp::burst_finder>(module, "burst_finder")
        .def(py::init<const waveform&, const capture_settings&, int>())
        .def("jump_to", &dsp::burst_finder::jump_to)
        .def("skip_idle", &dsp::burst_finder::skip_idle)
        .def("wanted_samples", &dsp::burst_finder::wanted_samples)
        .def("flush",
             [](dsp::burst_finder& finder) {
                 finder.flush();
                 return take(finder);
             })
        .def("is_locked", &dsp::burst_finder::is_locked)
        .def("push", &push);
    block_class<burst_capture>(module, "burst_capture").def(py::init(&burst_capture::make));
    py::class_<burst_timer::settings>(module, "timer_settings")
        .def(py::init<double, double, bool, int, std::function<double()>>());
    block_class<burst_timer>(module, "burst_timer").def(py::init(&burst_timer::make));
}

} // namespace gr::otfs_isac::bindings
