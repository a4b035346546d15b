// Times the kernels on one core, in units of one 4096-point FFTW transform timed in the same run.

#include "dsp/channel.h"
#include "dsp/frame_layout.h"
#include "dsp/path_estimator.h"
#include "dsp/zak_transform.h"
#include "link/passive_receiver.h"

#include <fftw3.h>

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <random>

namespace {

using namespace gr::otfs_isac;

constexpr int echoes = 4;

double cpu_seconds(size_t calls, const std::function<void(size_t)>& work)
{
    const auto start = std::clock();
    for (size_t call = 0; call < calls; ++call) {
        work(call);
    }
    return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC / static_cast<double>(calls);
}

/// One 4096-point single-precision transform, with the best plan that FFTW can measure.
class unit
{
public:
    unit()
        : d_in(length),
          d_out(length),
          d_plan(fftwf_plan_dft_1d(length, reinterpret_cast<fftwf_complex*>(d_in.data()),
                                   reinterpret_cast<fftwf_complex*>(d_out.data()), FFTW_FORWARD,
                                   FFTW_MEASURE),
                 fftwf_destroy_plan)
    {
        fftwf_forget_wisdom(); // the kernels get no better plans than they do in use
    }

    double seconds() const
    {
        return cpu_seconds(5000, [&](size_t) { fftwf_execute(d_plan.get()); });
    }

    /// The median of several rounds. Each times the unit anew, since a machine's speed drifts.
    double per_call(size_t calls, const std::function<void(size_t)>& work) const
    {
        std::array<double, 9> rounds{};
        for (auto& ratio : rounds) {
            ratio = cpu_seconds(calls, work) / seconds();
        }
        std::sort(rounds.begin(), rounds.end());
        return rounds[rounds.size() / 2];
    }

private:
    static constexpr int length = 4096;
    dsp::samples d_in;
    dsp::samples d_out;
    std::shared_ptr<fftwf_plan_s> d_plan;
};

struct trial {
    dsp::samples sent;
    dsp::samples received;
};

/// Random data over four equal echoes anywhere in the searched region, overlaps included.
trial random_trial(const waveform& shape, double snr_db, std::mt19937& random)
{
    const dsp::frame_layout layout(shape);
    dsp::zak_transform transform(shape);
    trial made{ dsp::samples(shape.burst_samples()), dsp::samples(shape.burst_samples() + 256) };
    std::vector<std::uint8_t> bits(layout.data_bits());
    dsp::samples grid(shape.frame_cells());
    for (int frame = 0; frame < shape.frames_per_burst; ++frame) {
        std::generate(bits.begin(), bits.end(), [&] { return random() & 1U; });
        layout.frame(bits.data(), grid.data());
        transform.modulate(grid.data(), &made.sent[frame * shape.frame_samples()], 1);
    }
    std::uniform_real_distribution<double> share;
    std::vector<path> paths(echoes);
    for (auto& one : paths) {
        one = { 3.7e-6 * share(random),
                8e3 * (2 * share(random) - 1),
                { dsp::sample(dsp::phasor(share(random)) / std::sqrt(echoes)) } };
    }
    dsp::channel(shape.sample_rate_hz(), 1)
        .propagate(made.sent.data(), made.sent.size(), paths, 0, made.received.data(),
                   made.received.size());
    std::normal_distribution<float> noise(
        0, static_cast<float>(std::sqrt(std::pow(10, -snr_db / 10) / 2)));
    for (auto& value : made.received) {
        value += dsp::sample{ noise(random), noise(random) };
    }
    return made;
}

/// Prints the mean cost of a frame, and returns it in units.
double time_estimator(int frames, double snr_db, const unit& fft)
{
    waveform shape;
    shape.frames_per_burst = frames;
    std::mt19937 random(frames);
    std::vector<trial> trials(320 / frames);
    std::generate(trials.begin(), trials.end(),
                  [&] { return random_trial(shape, snr_db, random); });
    dsp::path_estimator estimator(shape, search_settings{}, 1);
    std::vector<size_t> found(trials.size());
    const double units = fft.per_call(trials.size(), [&](size_t at) {
        const auto& one = trials[at];
        estimator.begin(one.received.data(), one.received.size());
        found[at] = estimator.estimate(one.sent.data()).paths.size();
    }) / frames;
    std::printf("blind estimate, %2d frame(s), %3.0f dB: %6.1f units per frame; "
                "4 paths found in %ld of %zu bursts\n",
                frames, snr_db, units, std::count(found.begin(), found.end(), echoes),
                found.size());
    return units;
}

double time_passive_receiver(const unit& fft)
{
    std::mt19937 random(1);
    std::vector<trial> trials(60);
    std::generate(trials.begin(), trials.end(), [&] { return random_trial({}, 8, random); });
    link::passive_receiver receiver({}, {}, {}, {}, 1);
    const double units = fft.per_call(trials.size(), [&](size_t at) {
        receiver.receive(trials[at].received.data(), trials[at].received.size(), {});
        receiver.data();
    });
    std::printf("passive receiver, 1 frame, 8 dB: %6.1f units\n", units);
    return units;
}

} // namespace

int main()
{
    constexpr double limit_units = 100;
    const unit fft;
    std::printf("one unit: %.2f us\n", fft.seconds() * 1e6);
    const double units = time_estimator(1, 0, fft);
    time_estimator(1, -12, fft);
    time_estimator(1, 20, fft);
    time_estimator(16, 0, fft);
    time_passive_receiver(fft);
    std::printf("one frame at 0 dB %s its limit of %.0f units\n",
                units <= limit_units ? "holds" : "exceeds", limit_units);
    return units <= limit_units ? 0 : 1;
}
