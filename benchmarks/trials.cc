// Seeded trials: random bits through the modem, random paths and an emulated front end.

#include "trials.h"

#include "channel/front_end.h"

#include <algorithm>
#include <map>
#include <random>

namespace gr::otfs_isac::benchmark {

setting setting::parse(const std::vector<std::string>& words)
{
    setting chosen;
    const std::map<std::string, int*> keys{
        { "frames", &chosen.frames },     { "delay_bins", &chosen.delay_bins },
        { "antennas", &chosen.antennas }, { "paths", &chosen.paths },
        { "snr_db", &chosen.snr_db },     { "profile_s", &chosen.profile_s }
    };
    for (const auto& word : words) {
        *keys.at(word.substr(0, word.find('='))) = std::stoi(word.substr(word.find('=') + 1));
    }
    return chosen;
}

waveform setting::shape() const
{
    waveform made;
    made.subcarrier_spacing_hz = made.sample_rate_hz() / delay_bins;
    made.delay_bins = delay_bins;
    made.frames_per_burst = frames;
    return made;
}

std::vector<trial> make_trials(const setting& chosen, bool is_street)
{
    const auto shape = chosen.shape();
    const dsp::frame_layout layout(shape);
    dsp::zak_transform transform(shape);
    dsp::channel medium(shape.sample_rate_hz(), chosen.antennas);
    impairments clock;
    clock.frequency_offset_hz = is_street ? 900 : 0;
    dsp::front_end radio(shape, clock, chosen.antennas, 1);
    std::mt19937 random(1);
    std::uniform_real_distribution<double> share;
    std::normal_distribution<double> normal;
    const double noise_power = std::pow(10, -chosen.snr_db / 10.0);
    const auto random_path = [&](double latest_s, double fastest_hz, double power) {
        path made{ latest_s * share(random), fastest_hz * (2 * share(random) - 1), {} };
        for (int antenna = 0; antenna < chosen.antennas; ++antenna) {
            made.gains.emplace_back(std::sqrt(power) * dsp::phasor(share(random)));
        }
        return made;
    };
    std::vector<path> statics;
    for (int index = 0; is_street && index < 11; ++index) {
        statics.push_back(index == 0 ? random_path(0, 0, 1000 * noise_power)
                                     : random_path(3.7e-6, 0, 10 * noise_power));
    }

    // About 120 of the paper's frames in all, and fewer where each costs more.
    const size_t work = shape.burst_samples() * chosen.antennas * std::max(chosen.paths / 4, 1);
    std::vector<trial> trials(std::max<size_t>(540'000 / work, 2));
    dsp::samples grids(shape.burst_cells());
    for (auto& one : trials) {
        one.bits.resize(layout.data_bits() * chosen.frames);
        std::generate(one.bits.begin(), one.bits.end(), [&] { return random() & 1U; });
        for (int frame = 0; frame < chosen.frames; ++frame) {
            layout.frame(&one.bits[frame * layout.data_bits()],
                         &grids[frame * shape.frame_cells()]);
        }
        one.sent.resize(shape.burst_samples());
        transform.modulate(grids.data(), one.sent.data(), chosen.frames);
        auto all = one.statics = statics;
        for (int index = 0; index < chosen.paths; ++index) {
            // The prediction's errors: 15 cm of bistatic range, and 0.6 m/s of range rate.
            constexpr double delay_std_s = 5e-10;
            constexpr double doppler_std_hz = 60;
            all.push_back(one.paths.emplace_back(random_path(3.7e-6, 8e3, 1.0 / chosen.paths)));
            auto& predicted = one.predicted.emplace_back();
            predicted.delay_s = all.back().delay_s + delay_std_s * normal(random);
            predicted.doppler_hz = all.back().doppler_hz + doppler_std_hz * normal(random);
            predicted.covariance = { delay_std_s * delay_std_s, 0, 0,
                                     doppler_std_hz * doppler_std_hz };
        }
        const size_t count = one.sent.size() + (is_street ? 512 : 256);
        one.received.resize(count * chosen.antennas);
        medium.propagate(one.sent.data(), one.sent.size(), all, 0, one.received.data(), count);
        radio.distort(one.received.data(), count, is_street ? 100 * share(random) : 0, 0);
        radio.digitize(one.received.data(), count, noise_power);
    }
    return trials;
}

} // namespace gr::otfs_isac::benchmark
