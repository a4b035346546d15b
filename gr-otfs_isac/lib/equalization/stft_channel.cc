// Chooses the STFT's window for a set of paths, and sums their phase ramps for each window.

#include "stft_channel.h"

#include "channel/path_operator.h"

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

} // namespace

/// A long window holds the delays, and a short one follows the Doppler shifts. To second order, one
/// of L samples loses (pi delay / L)^2 + (1.14 doppler L)^2 of an echo's power. A fractional delay
/// adds about 1 / L, as its phase jumps at the band's edge.
void stft_channel::choose_window(const std::vector<echo>& paths, size_t burst_samples)
{
    double power = 1e-30;
    double delay = 0;
    double delay_square = 0;
    double doppler_square = 0;
    for (const auto& one : paths) {
        const double own = one.power();
        power += own;
        delay += own * one.at.delay_samples;
        delay_square += own * std::pow(one.at.delay_samples, 2);
        doppler_square += own * std::pow(one.at.doppler_cycles, 2);
    }
    d_lag = std::lround(delay / power);
    const double delay_variance = std::max(delay_square / power - std::pow(delay / power, 2), 0.0);
    d_error_share = HUGE_VAL;
    // The windows at a burst's ends are half empty, so there should be several between them.
    const size_t longest = std::clamp(burst_samples / 4, min_window, max_window);
    for (size_t window = min_window; window <= longest; window *= 2) {
        const auto length = static_cast<double>(window);
        const double share = delay_variance * std::pow(pi / length, 2) +
                             doppler_square / power * std::pow(1.14 * length, 2) + 1 / length;
        if (share < d_error_share) {
            d_error_share = share;
            d_length = window;
        }
    }
}

void stft_channel::set_paths(const std::vector<echo>& paths, size_t burst_samples)
{
    choose_window(paths, burst_samples);
    d_static_response.resize(paths.front().gains.size());
    for (auto& sum : d_static_response) {
        sum.resize(d_length);
        set_zero(sum.data(), d_length);
    }
    d_moving.clear();
    d_flat.resize(d_length, 1);
    for (auto one : paths) {
        const double delay_samples = one.at.delay_samples - static_cast<double>(d_lag);
        const double doppler_cycles = one.at.doppler_cycles;
        d_ramps.resize(std::max(d_ramps.size(), d_moving.size() + 1));
        auto& ramp = d_ramps[d_moving.size()];
        ramp.resize(d_length);
        delay_spectrum(ramp.data(), d_flat.data(), d_length, delay_samples);
        // The sent and received windows overlap most half of that delay before the first's middle.
        const auto factor = phasor(-doppler_cycles * delay_samples / 2) *
                            kept_amplitude(delay_samples, doppler_cycles, d_length);
        for (size_t antenna = 0; antenna < one.gains.size(); ++antenna) {
            one.gains[antenna] *= factor;
            if (doppler_cycles == 0) {
                add_scaled(d_static_response[antenna].data(), ramp.data(),
                           sample(one.gains[antenna]), d_length);
            }
        }
        if (doppler_cycles != 0) {
            d_moving.push_back(std::move(one));
        }
    }
}

void stft_channel::response(double time_samples, size_t antenna, sample* out) const
{
    std::copy_n(d_static_response[antenna].data(), d_length, out);
    for (size_t path = 0; path < d_moving.size(); ++path) {
        const auto& [at, gains] = d_moving[path];
        add_scaled(out, d_ramps[path].data(),
                   sample(gains[antenna] * phasor(at.doppler_cycles * time_samples)), d_length);
    }
}

} // namespace gr::otfs_isac::dsp
