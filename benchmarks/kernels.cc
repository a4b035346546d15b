// Times one kernel on one core, and prints the result as JSON.
// Usage: kernel-benchmark KERNEL [frames=1] [delay_bins=256] [antennas=1] [paths=4] [snr_db=0]
//        [profile_s=0]

#include "channel/front_end.h"
#include "link/passive_receiver.h"
#include "trials.h"

#include <fftw3.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <functional>

namespace {

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::benchmark;

using work = std::function<void(const trial&)>;

double cpu_seconds(const std::function<void()>& action)
{
    const auto start = std::clock();
    action();
    return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

/// Not from getrusage(), which also counts what the parent process held when it started this one.
double peak_megabytes()
{
    std::ifstream status("/proc/self/status");
    std::string word;
    while (status >> word && word != "VmHWM:") {
    }
    double kilobytes = 0;
    status >> kilobytes;
    return kilobytes / 1024;
}

/// One 4096-point single-precision transform, with the best plan that FFTW can measure.
class unit
{
public:
    static constexpr int length = 4096;

    unit() : d_in(length), d_out(length)
    {
        // On a busy machine one measurement can pick a poor plan, which would flatter every row.
        constexpr int attempts = 5;
        constexpr int rounds = 20;
        std::vector<plan> plans;
        for (int attempt = 0; attempt < attempts; ++attempt) {
            plans.emplace_back(fftwf_plan_dft_1d(length,
                                                 reinterpret_cast<fftwf_complex*>(d_in.data()),
                                                 reinterpret_cast<fftwf_complex*>(d_out.data()),
                                                 FFTW_FORWARD, FFTW_MEASURE),
                               fftwf_destroy_plan);
            fftwf_forget_wisdom(); // the kernels get no better plans than they do in use
        }
        std::vector<double> spent_s(plans.size());
        for (size_t run = 0; run < rounds * plans.size(); ++run) {
            spent_s[run % plans.size()] += seconds_of(plans[run % plans.size()], 100);
        }
        d_plan = plans[std::min_element(spent_s.begin(), spent_s.end()) - spent_s.begin()];
    }

    double seconds(int calls = 2000) const { return seconds_of(d_plan, calls); }

private:
    using plan = std::shared_ptr<fftwf_plan_s>;

    static double seconds_of(const plan& timed, int calls)
    {
        return cpu_seconds([&] {
                   for (int call = 0; call < calls; ++call) {
                       fftwf_execute(timed.get());
                   }
               }) /
               calls;
    }

    dsp::samples d_in;
    dsp::samples d_out;
    plan d_plan;
};

/// The unit's own transform, as the kernels make it.
work transform()
{
    return [forward = dsp::fft(unit::length, dsp::direction::forward),
            in = dsp::samples(unit::length), out = dsp::samples(unit::length)](
               const trial&) mutable { forward(in.data(), out.data()); };
}

work modem(const setting& chosen, bool sends)
{
    const auto shape = chosen.shape();
    return [=, layout = dsp::frame_layout(shape), transform = dsp::zak_transform(shape),
            grids = dsp::samples(shape.burst_cells()),
            burst = dsp::samples(shape.burst_samples())](const trial& one) mutable {
        if (!sends) {
            transform.demodulate(one.sent.data(), grids.data(), shape.frames_per_burst);
            return;
        }
        for (int frame = 0; frame < shape.frames_per_burst; ++frame) {
            layout.frame(&one.bits[frame * layout.data_bits()],
                         &grids[frame * shape.frame_cells()]);
        }
        transform.modulate(grids.data(), burst.data(), shape.frames_per_burst);
    };
}

work emulator(const setting& chosen)
{
    return [antennas = chosen.antennas,
            medium = dsp::channel(chosen.shape().sample_rate_hz(), chosen.antennas),
            radio = dsp::front_end(chosen.shape(), {}, chosen.antennas, 1),
            out = dsp::samples()](const trial& one) mutable {
        out.resize(one.received.size());
        medium.propagate(one.sent.data(), one.sent.size(), one.paths, 0, out.data(),
                         out.size() / antennas);
        radio.digitize(out.data(), out.size() / antennas, 1);
    };
}

bool is_street(const std::string& kernel) { return kernel.find("street") != std::string::npos; }

/// A path is found if one is reported within a bin of it. The other reported ones are false,
/// except those of static scatterers: they are reported so that a stopped vehicle keeps its track.
struct tally {
    size_t missed = 0;
    size_t false_paths = 0;

    void add(const waveform& shape, const trial& one, const dsp::burst_estimate& result)
    {
        const auto is_among = [&](const path& wanted, const auto& others) {
            return std::any_of(others.begin(), others.end(), [&](const path& other) {
                return std::hypot((other.delay_s - wanted.delay_s) * shape.sample_rate_hz(),
                                  (other.doppler_hz - wanted.doppler_hz) *
                                      static_cast<double>(shape.burst_samples()) /
                                      shape.sample_rate_hz()) < 1;
            });
        };
        size_t found = 0;
        for (const auto& wanted : one.paths) {
            found += is_among(wanted, result.paths) ? 1 : 0;
        }
        size_t real = 0;
        size_t statics = 0;
        for (const auto& reported : result.paths) {
            if (is_among(reported, one.paths)) {
                ++real;
            } else if (is_among(reported, one.statics)) {
                ++statics;
            }
        }
        missed += one.paths.size() - found;
        // Each true path counts only once.
        false_paths +=
            result.paths.size() - std::min(real, found) - std::min(statics, one.statics.size());
    }
};

work receiver(const std::string& kernel, const setting& chosen, tally& found)
{
    const auto shape = chosen.shape();
    search_settings search;
    search.max_delay_s = setting::max_delay_s;
    if (is_street(kernel)) {
        search.sync = sync_method::direct_path;
        search.reject_static = true;
        search.clutter = kernel == "dense_street" ? clutter_model::dense : search.clutter;
    }
    search.full_search_every = kernel == "gated" || kernel == "passive" ? 30 : 1;
    const auto count = [=, &found](const trial& one, const dsp::burst_estimate& result) {
        found.add(shape, one, result);
    };
    const size_t antennas = chosen.antennas;
    if (kernel.find("passive") == 0) {
        const auto made = std::make_shared<link::passive_receiver>(
            shape, search, equalizer_settings{}, passive_settings{}, chosen.antennas);
        return [=, tracks = kernel != "passive_blind", number = 0L](const trial& one) mutable {
            made->receive(one.received.data(), one.received.size() / antennas,
                          tracks ? one.predicted : std::vector<path_estimate>{}, number++);
            made->data();
            count(one, made->paths());
        };
    }
    const auto made = std::make_shared<dsp::path_estimator>(shape, search, chosen.antennas);
    return [=, tracks = kernel == "gated", number = 0L](const trial& one) mutable {
        made->begin(one.received.data(), one.received.size() / antennas,
                    tracks ? one.predicted : std::vector<path_estimate>{}, number++);
        count(one, made->estimate(one.sent.data()));
    };
}

void measure(const std::string& kernel, const setting& chosen)
{
    const unit fft;
    const auto trials = make_trials(chosen, is_street(kernel));
    tally found;
    const work step = kernel == "modulator" || kernel == "demodulator"
                          ? modem(chosen, kernel == "modulator")
                      : kernel == "transform" ? transform()
                      : kernel == "emulator"  ? emulator(chosen)
                                              : receiver(kernel, chosen, found);
    const auto run_all = [&] { std::for_each(trials.begin(), trials.end(), std::ref(step)); };
    const double first_s = cpu_seconds(run_all);
    const auto echoes = static_cast<double>(trials.size() * chosen.paths);
    const double missed_share = static_cast<double>(found.missed) / echoes;
    const double false_share = static_cast<double>(found.false_paths) / echoes;
    for (double spent_s = 0; spent_s < chosen.profile_s;) {
        spent_s += cpu_seconds(run_all);
    }
    const long repeats = std::clamp(std::lround(0.02 / (first_s + 1e-6)), 1L, 1000L);
    // Each round times the unit anew, since a machine's speed drifts.
    std::vector<std::pair<double, double>> rounds(first_s > 0.2 ? 5 : 21);
    for (auto& [units, seconds] : rounds) {
        seconds = cpu_seconds([&] {
                      for (long repeat = 0; repeat < repeats; ++repeat) {
                          run_all();
                      }
                  }) /
                  static_cast<double>(repeats * trials.size() * chosen.frames);
        units = seconds / fft.seconds();
    }
    std::sort(rounds.begin(), rounds.end());
    const auto [units, seconds] = rounds[rounds.size() / 2];
    std::printf("{\"units\": %.4g, \"quartiles\": [%.4g, %.4g], \"frame_s\": %.4g, "
                "\"missed_share\": %.4g, \"false_share\": %.4g, \"peak_megabytes\": %.1f}\n",
                units, rounds[rounds.size() / 4].first, rounds[3 * rounds.size() / 4].first,
                seconds, missed_share, false_share, peak_megabytes());
}

/// Prints the unit's seconds now and then, until the input ends.
void follow_unit()
{
    constexpr int pause_ms = 40;
    const unit fft;
    pollfd input{ STDIN_FILENO, POLLIN, 0 };
    do {
        fft.seconds(10); // refills the cache
        std::printf("%.4g\n", fft.seconds(200));
        std::fflush(stdout);
    } while (poll(&input, 1, pause_ms) == 0);
}

} // namespace

int main(int count, char** words)
{
    try {
        const std::vector<std::string> arguments(words + 1, words + count);
        const std::vector<std::string> kernels{ "modulator",      "demodulator", "emulator",
                                                "blind",          "gated",       "street",
                                                "dense_street",   "passive",     "passive_blind",
                                                "passive_street", "transform" };
        if (arguments.at(0) == "unit") {
            follow_unit();
        } else if (std::find(kernels.begin(), kernels.end(), arguments[0]) != kernels.end()) {
            measure(arguments[0], setting::parse({ arguments.begin() + 1, arguments.end() }));
        } else {
            throw std::invalid_argument("no such kernel: " + arguments[0]);
        }
    } catch (const std::exception& error) {
        std::fprintf(stderr, "kernel-benchmark: %s\n", error.what());
        return 2;
    }
}
