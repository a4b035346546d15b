// The kernels on NumPy arrays, behind otfs_isac.dsp. They run without the interpreter's lock.
// Also the other way: the kernels' calls of a user's Python.

#include "bindings.h"
#include "blocks/messages.h"
#include "channel/channel.h"
#include "core/require.h"
#include "equalization/external_equalizer.h"
#include "equalization/known_channel_equalizer.h"
#include "estimation/external_search.h"
#include "link/passive_receiver.h"
#include "modem/frame_layout.h"
#include "modem/zak_transform.h"

#include <mutex>

namespace gr::otfs_isac::bindings {

namespace {

size_t whole_frames(const py::array& values, size_t per_frame, const char* name)
{
    const auto count = static_cast<size_t>(values.size());
    require(count % per_frame == 0, name, count,
            ("a multiple of " + std::to_string(per_frame)).c_str());
    return count / per_frame;
}

/// Applies `step` to each frame of `in`, without the interpreter's lock.
template <typename Out, typename In, typename Step>
array<Out> each_frame(const array<In>& in, size_t in_size, size_t out_size, const char* name,
                      Step step)
{
    const size_t frames = whole_frames(in, in_size, name);
    array<Out> out(static_cast<py::ssize_t>(frames * out_size));
    Out* first = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (size_t frame = 0; frame < frames; ++frame) {
            step(in.data() + frame * in_size, first + frame * out_size);
        }
    }
    return out;
}

void bind_modem(py::module& module)
{
    using dsp::sample;
    module.def("frame", [](const waveform& shape, const array<std::uint8_t>& bits) {
        const dsp::frame_layout layout(shape);
        return each_frame<sample>(bits, layout.data_bits(), shape.frame_cells(), "number of bits",
                                  [&](auto* in, auto* out) { layout.frame(in, out); });
    });
    module.def("deframe", [](const waveform& shape, const sample_array& grids) {
        const dsp::frame_layout layout(shape);
        dsp::samples symbols(layout.data_symbols());
        return each_frame<std::uint8_t>(
            grids, shape.frame_cells(), layout.data_bits(), "number of cells",
            [&](auto* in, auto* out) { layout.deframe(in, symbols.data(), out); });
    });
    module.def("modulate", [](const waveform& shape, const sample_array& grids) {
        dsp::zak_transform transform(shape);
        // The band limit acts on a burst as a whole.
        const size_t frames = shape.occupied_bandwidth < 1 ? shape.frames_per_burst : 1;
        return each_frame<sample>(
            grids, frames * shape.frame_cells(), frames * shape.frame_samples(), "number of cells",
            [&](auto* in, auto* out) { transform.modulate(in, out, frames); });
    });
    module.def("demodulate", [](const waveform& shape, const sample_array& frames) {
        dsp::zak_transform transform(shape);
        return each_frame<sample>(frames, shape.frame_samples(), shape.frame_cells(),
                                  "number of samples",
                                  [&](auto* in, auto* out) { transform.demodulate(in, out, 1); });
    });
}

sample_array propagate(double sample_rate_hz, const sample_array& sent,
                       const std::vector<path>& paths, int antennas, size_t tail_samples,
                       std::optional<double> carrier_hz)
{
    dsp::channel medium(sample_rate_hz, antennas, carrier_hz);
    const size_t count = sent.size() + tail_samples;
    sample_array received({ count, static_cast<size_t>(antennas) });
    auto* out = received.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        medium.propagate(sent.data(), sent.size(), paths, 0, out, count);
    }
    return received;
}

/// The estimator keeps its working memory between calls, so threads take turns.
class shared_estimator
{
public:
    shared_estimator(const waveform& shape, const search_settings& search, int antennas)
        : d_burst_samples(shape.burst_samples()),
          d_antennas(antennas),
          d_estimator(shape, search, antennas)
    {
    }

    pmt::pmt_t estimate(const sample_array& sent, const sample_array& received,
                        const std::string& node, double time_s)
    {
        require(static_cast<size_t>(sent.size()) == d_burst_samples, "sent samples", sent.size(),
                "one burst");
        const size_t count = whole_frames(received, d_antennas, "received samples");
        const py::gil_scoped_release unlocked;
        const std::scoped_lock lock(d_mutex);
        d_estimator.begin(received.data(), count);
        return messages::report(node, time_s, d_estimator.estimate(sent.data()));
    }

    /// Of the burst last estimated.
    pmt::pmt_t map()
    {
        const py::gil_scoped_release unlocked;
        const std::scoped_lock lock(d_mutex);
        return messages::map("", 0, d_estimator.map());
    }

private:
    size_t d_burst_samples;
    size_t d_antennas;
    std::mutex d_mutex;
    dsp::path_estimator d_estimator;
};

py::tuple as_arrays(const dsp::decided_burst& data)
{
    const auto copied = [](const auto& values) {
        return py::array(static_cast<py::ssize_t>(values.size()), values.data());
    };
    return py::make_tuple(copied(data.bits), copied(data.symbols),
                          copied(data.log_likelihood_ratios), data.snr_db, data.evm);
}

py::tuple equalize(const waveform& shape, const equalizer_settings& settings,
                   const sample_array& received, int antennas, const std::vector<path>& paths,
                   std::optional<double> noise_power)
{
    const size_t count = whole_frames(received, checked_antennas(antennas), "received samples");
    return as_arrays([&] {
        const py::gil_scoped_release unlocked;
        return dsp::decided_burst(dsp::known_channel_equalizer(shape, settings, antennas)(
            received.data(), count, paths, noise_power));
    }());
}

class shared_receiver
{
public:
    shared_receiver(const waveform& shape, const search_settings& search,
                    const equalizer_settings& equalizing, const passive_settings& limits,
                    int antennas)
        : d_antennas(antennas),
          d_receiver(shape, search, equalizing, limits, antennas)
    {
    }

    py::tuple receive(const sample_array& received, const std::string& node, double time_s)
    {
        const size_t count = whole_frames(received, d_antennas, "received samples");
        const auto [report, data] = [&] {
            const py::gil_scoped_release unlocked;
            const std::scoped_lock lock(d_mutex);
            d_receiver.receive(received.data(), count, {});
            return std::pair(messages::report(node, time_s, d_receiver.paths()), d_receiver.data());
        }();
        return py::make_tuple(report, as_arrays(data));
    }

private:
    size_t d_antennas;
    std::mutex d_mutex;
    link::passive_receiver d_receiver;
};

/// As [antenna, sample].
sample_array as_array(const dsp::antenna_samples& signals)
{
    sample_array values({ signals.size(), signals.front().size() });
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        std::copy(signals[antenna].begin(), signals[antenna].end(), values.mutable_data(antenna));
    }
    return values;
}

/// Delay in samples, Doppler shift in cycles per sample, and the gains.
using plain_echo = std::tuple<double, double, std::vector<std::complex<double>>>;

class python_search : public dsp::external_search
{
public:
    /// From the burst's number, and what was sent and received, to the paths with their
    /// covariances, and the noise power.
    using function = std::function<py::object(std::int64_t, sample_array, sample_array)>;

    explicit python_search(function search) : d_search(std::move(search)) {}

    void begin(std::int64_t number) override { d_number = number; }

    dsp::fitted_paths operator()(const dsp::observation& seen) override
    {
        using plain_paths = std::vector<std::pair<plain_echo, std::array<double, 4>>>;
        const py::gil_scoped_acquire python;
        const auto [paths, noise_power] =
            d_search(d_number, as_array({ seen.reference }), as_array(seen.received))
                .cast<std::pair<plain_paths, double>>();
        dsp::fitted_paths found{ {}, std::max(noise_power, seen.misfit_power()) };
        for (const auto& [plain, covariance] : paths) {
            auto& one = found.paths.emplace_back();
            std::tie(one.at.delay_samples, one.at.doppler_cycles, one.gains) = plain;
            one.measured = one.at;
            one.covariance = covariance;
        }
        return found;
    }

private:
    function d_search;
    std::int64_t d_number = 0;
};

class python_equalizer : public dsp::external_equalizer
{
public:
    /// From what was received, the pilot, the paths and the noise power, to grids and variances.
    using function =
        std::function<py::object(sample_array, sample_array, std::vector<plain_echo>, double)>;

    explicit python_equalizer(function equalize) : d_equalize(std::move(equalize)) {}

    estimate operator()(const dsp::antenna_samples& received, const dsp::samples& pilot,
                        const std::vector<dsp::echo>& paths, double noise_power) override
    {
        std::vector<plain_echo> plain;
        plain.reserve(paths.size());
        for (const auto& one : paths) {
            plain.emplace_back(one.at.delay_samples, one.at.doppler_cycles, one.gains);
        }
        const py::gil_scoped_acquire python;
        const auto [grids, variances] =
            d_equalize(as_array(received), as_array({ pilot }), plain, noise_power)
                .cast<std::pair<sample_array, std::vector<double>>>();
        return { { grids.data(), grids.data() + grids.size() }, variances };
    }

private:
    function d_equalize;
};

} // namespace

void bind_kernels(py::module& module)
{
    bind_modem(module);
    module.def("propagate", &propagate);
    module.def("all_finite", [](const sample_array& values) {
        return dsp::all_finite(values.data(), values.size());
    });
    module.def("widest_lanes", &dsp::widest_lanes);
    module.def("equalize", &equalize);
    module.def("fragment_bytes", [](const waveform& shape) {
        return std::min(link::frame_codec(shape).fragment_bytes(), link::max_packet_bytes);
    });
    py::class_<shared_receiver>(module, "passive_kernel")
        .def(py::init<const waveform&, const search_settings&, const equalizer_settings&,
                      const passive_settings&, int>())
        .def("receive", &shared_receiver::receive);
    py::class_<shared_estimator>(module, "path_estimator")
        .def(py::init<const waveform&, const search_settings&, int>())
        .def("estimate", &shared_estimator::estimate)
        .def("map", &shared_estimator::map);
    module.def("plug_estimator", [](search_settings& settings, python_search::function search) {
        settings.external = std::make_shared<python_search>(std::move(search));
    });
    module.def("plug_equalizer",
               [](equalizer_settings& settings, python_equalizer::function equalize) {
                   settings.external = std::make_shared<python_equalizer>(std::move(equalize));
               });
}

} // namespace gr::otfs_isac::bindings
