// Chooses the STFT's window for a set of paths, and sums their phase ramps for each window.

#include "stft_channel.h"

#include "core/multiversioned.h"
#include "core/wide_vectors.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Shorter transforms are mostly overhead, and longer ones leave the first-level cache.
constexpr size_t min_window = 64;
constexpr size_t max_window = 2048;

/// The share of an echo's amplitude that stays in its cell: the sine window's ambiguity function.
double kept_amplitude(double delay_samples, double doppler_cycles, size_t window)
{
    const auto length = static_cast<double>(window);
    const double delay = std::min(std::abs(delay_samples) / length, 1.0);
    const double cycles = doppler_cycles * length;
    const double by_doppler = sinc(cycles) + (sinc(cycles - 1) + sinc(cycles + 1)) / 2;
    return ((1 - delay) * std::cos(pi * delay) + std::sin(pi * delay) / pi) * by_doppler;
}

/// The paths' delays and Doppler shifts, weighted by their power.
struct spread {
    double mean_delay = 0;
    double delay_square = 0;
    double doppler_square = 0;

    explicit spread(const std::vector<echo>& paths)
    {
        double power = 1e-30;
        for (const auto& one : paths) {
            power += one.power();
        }
        for (const auto& one : paths) {
            const double share = one.power() / power;
            mean_delay += share * one.at.delay_samples;
            delay_square += share * std::pow(one.at.delay_samples, 2);
            doppler_square += share * std::pow(one.at.doppler_cycles, 2);
        }
    }

    /// A long window holds the delays, and a short one follows the Doppler shifts. To second order,
    /// one of L samples loses (pi delay / L)^2 + (1.14 doppler L)^2 of an echo's power. A
    /// fractional delay adds about 1 / L, as its phase jumps at the band's edge.
    double error_share(size_t window, long lag_samples) const
    {
        const auto length = static_cast<double>(window);
        const auto lag = static_cast<double>(lag_samples);
        const double offset_square = std::max(delay_square - 2 * lag * mean_delay + lag * lag, 0.0);
        return offset_square * std::pow(pi / length, 2) +
               doppler_square * std::pow(1.14 * length, 2) + 1 / length;
    }

    size_t best_window(size_t burst_samples) const
    {
        // The windows at a burst's ends are half empty, so there should be several between them.
        const size_t longest = std::clamp(burst_samples / 4, min_window, max_window);
        const long lag = std::lround(mean_delay);
        size_t window = min_window;
        while (2 * window <= longest && error_share(2 * window, lag) < error_share(window, lag)) {
            window *= 2;
        }
        return window;
    }
};

/// A delay's phase in FFT order, for a length that is a power of two. Each run of cells is all
/// before it, rotated, so that no product waits for the last.
MULTIVERSIONED
void write_ramp(sample* ramp, size_t length, double delay_samples)
{
    const size_t half = length / 2;
    auto rotation = phasor(-delay_samples / static_cast<double>(length));
    ramp[0] = 1;
    for (size_t done = 1; done <= half; done *= 2, rotation *= rotation) {
        const sample factor(done < half ? rotation : std::conj(rotation)); // negative frequencies
#pragma omp simd
        for (size_t n = 0; n < done; ++n) {
            ramp[done + n] = factor * ramp[n];
        }
    }
    ramp[half] = ramp[half].real(); // the band's edge lies half on each side
}

/// out = base + the sum of each gain times its ramp. The count is a multiple of 32.
void sum_ramps(sample* out, const sample* base,
               const std::vector<std::pair<sample, const sample*>>& terms, size_t count)
{
    on_widest_vectors([=, &terms](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t at_once = 4;
        for (size_t at = 0; at < count; at += at_once * vector::width) {
            weighted_sum<vector> sums[at_once];
            for (const auto& [gain, ramp] : terms) {
#pragma GCC unroll 4
                for (size_t n = 0; n < at_once; ++n) {
                    sums[n].add(gain, vector::load(ramp + at + n * vector::width));
                }
            }
#pragma GCC unroll 4
            for (size_t n = 0; n < at_once; ++n) {
                const size_t cell = at + n * vector::width;
                (vector::load(base + cell) + sums[n].sum()).store(out + cell);
            }
        }
    });
}

} // namespace

void stft_channel::choose_windows(const std::vector<echo>& paths)
{
    const spread all(paths);
    d_lag = std::lround(all.mean_delay);
    d_length = all.best_window(d_burst_samples);
}

bool stft_channel::suits(const std::vector<echo>& paths) const
{
    constexpr double max_excess = 1.2;
    const spread all(paths);
    return all.error_share(d_length, d_lag) <
           max_excess *
               all.error_share(all.best_window(d_burst_samples), std::lround(all.mean_delay));
}

void stft_channel::set_paths(const std::vector<echo>& paths)
{
    d_paths = paths;
    d_error_share = spread(paths).error_share(d_length, d_lag);
    d_ramps.resize(std::max(d_ramps.size(), paths.size()));
    d_response.resize(d_length);
    d_is_kept.clear();
    d_window_gains.clear();
    d_others.clear();
    std::vector<size_t> taps;
    for (size_t path = 0; path < paths.size(); ++path) {
        const double delay_samples = paths[path].at.delay_samples - static_cast<double>(d_lag);
        const double doppler_cycles = paths[path].at.doppler_cycles;
        // The sent and received windows overlap most half of that delay before the first's middle.
        auto gain = phasor(doppler_cycles * (middle_sample(0) - delay_samples / 2)) *
                    kept_amplitude(delay_samples, doppler_cycles, d_length);
        const auto rotation = phasor(doppler_cycles * static_cast<double>(hop_samples()));
        for (size_t left = windows(); left-- > 0; gain *= rotation) {
            d_window_gains.push_back(gain);
        }
        const bool is_tap = doppler_cycles == 0 && delay_samples == std::round(delay_samples);
        (is_tap ? taps : d_others).push_back(path);
    }
    transform_taps(taps);
}

void stft_channel::transform_taps(const std::vector<size_t>& taps)
{
    const auto length = static_cast<long>(d_length);
    d_tap_response.resize(d_paths.front().gains.size());
    for (size_t antenna = 0; antenna < d_tap_response.size(); ++antenna) {
        auto& response = d_tap_response[antenna];
        response.resize(d_length);
        set_zero(taps.empty() ? response.data() : d_response.data(), d_length);
        for (const size_t path : taps) {
            const long delay = std::lround(d_paths[path].at.delay_samples) - d_lag;
            d_response[(delay % length + length) % length] +=
                sample(d_paths[path].gains[antenna] * window_gain(path, 0));
        }
        if (!taps.empty()) {
            d_transforms.try_emplace(d_length, d_length, direction::forward)
                .first->second(d_response.data(), response.data());
        }
    }
}

const sample* stft_channel::ramp(size_t path)
{
    const double wanted = d_paths[path].at.delay_samples - static_cast<double>(d_lag);
    auto& [delay_samples, values] = d_ramps[path];
    if (values.size() != d_length || delay_samples != wanted) {
        delay_samples = wanted;
        values.resize(d_length);
        write_ramp(values.data(), d_length, wanted);
    }
    return values.data();
}

void stft_channel::keep_responses()
{
    d_is_kept.assign(windows() * d_tap_response.size(), false);
    d_kept.resize(d_is_kept.size() * d_length);
}

const sample* stft_channel::response(size_t window, size_t antenna)
{
    const size_t slot = window * d_tap_response.size() + antenna;
    const bool keeps = !d_is_kept.empty();
    sample* response = keeps ? &d_kept[slot * d_length] : d_response.data();
    if (keeps && d_is_kept[slot]) {
        return response;
    }
    d_terms.clear();
    for (const size_t path : d_others) {
        if (const auto gain = d_paths[path].gains[antenna]; gain != 0.0) {
            d_terms.emplace_back(gain * window_gain(path, window), ramp(path));
        }
    }
    if (d_terms.empty()) {
        return d_tap_response[antenna].data();
    }
    sum_ramps(response, d_tap_response[antenna].data(), d_terms, d_length);
    if (keeps) {
        d_is_kept[slot] = true;
    }
    return response;
}

} // namespace gr::otfs_isac::dsp
