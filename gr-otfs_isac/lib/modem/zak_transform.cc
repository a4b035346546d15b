// The Zak transform as strided FFTs, with the guards and the band-limiting filter around it.

#include "zak_transform.h"

#include "core/require.h"

#include <boost/math/special_functions/bessel.hpp>
#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// The weight of each delay bin: the pulse, and the scale that makes the transform unitary.
volk::vector<float> delay_bin_weights(const waveform& shape, const std::vector<float>& pulse,
                                      int antennas)
{
    const int points = shape.is_ofdm() ? shape.delay_bins : shape.doppler_bins;
    volk::vector<float> weights(static_cast<size_t>(shape.delay_bins) * antennas,
                                1 / std::sqrt(static_cast<float>(points)));
    for (size_t index = 0; index < pulse.size() * antennas; ++index) {
        weights[index] *= pulse[index / antennas];
    }
    return weights;
}

/// A Kaiser-windowed low-pass of unit energy: 6 dB down at the occupied band's edge, and 60 dB
/// down at half the sample rate.
std::vector<float> band_taps(double occupied)
{
    if (occupied >= 1) {
        return {};
    }
    // Kaiser's formulas for 60 dB: beta = 0.1102 (60 - 8.7), and about 3.7 taps over the
    // transition's width in cycles per sample, which is 1 - occupied. Half of them lie on each
    // side.
    constexpr double kaiser_beta = 5.65;
    const double reach = std::ceil(1.85 / std::clamp(1 - occupied, 0.02, 0.1));
    std::vector<float> taps(static_cast<size_t>(reach) + 1);
    double energy_sum = 0;
    for (size_t tap = 0; tap < taps.size(); ++tap) {
        const auto offset = static_cast<double>(tap);
        const double weight =
            sinc(occupied * offset) *
            boost::math::cyl_bessel_i(0, kaiser_beta * std::sqrt(1 - std::pow(offset / reach, 2)));
        taps[tap] = static_cast<float>(weight);
        energy_sum += (tap == 0 ? 1 : 2) * weight * weight;
    }
    for (auto& tap : taps) {
        tap /= static_cast<float>(std::sqrt(energy_sum));
    }
    return taps;
}

} // namespace

zak_transform::zak_transform(const waveform& shape, int antennas)
    : d_has_prefix(shape.checked().has_prefix()),
      d_guard(static_cast<size_t>(shape.cyclic_prefix) * checked_antennas(antennas)),
      d_guarded(shape.frame_cells() / shape.guards_per_frame() * antennas),
      d_frame_values(shape.frame_samples() * antennas),
      d_transmit_weights(delay_bin_weights(shape, shape.transmit_pulse, antennas)),
      d_receive_weights(delay_bin_weights(shape, shape.receive_pulse, antennas)),
      d_band_taps(band_taps(shape.occupied_bandwidth)),
      d_in(shape.frame_cells() * antennas),
      d_out(d_in.size()),
      d_to_time(shape.doppler_bins, direction::inverse, d_transmit_weights.size()),
      d_to_doppler(shape.doppler_bins, direction::forward, d_receive_weights.size())
{
    if (shape.is_ofdm()) {
        d_to_symbols.emplace(shape.delay_bins, direction::inverse, antennas);
        d_to_subcarriers.emplace(shape.delay_bins, direction::forward, antennas);
    }
}

double zak_transform::band_gain(double frequency) const
{
    double amplitude = d_band_taps.empty() ? 1 : -d_band_taps[0];
    for (size_t tap = 0; tap < d_band_taps.size(); ++tap) {
        amplitude += 2 * d_band_taps[tap] * std::cos(2 * pi * frequency * static_cast<double>(tap));
    }
    return amplitude * amplitude;
}

void zak_transform::weigh(const sample* in, const volk::vector<float>& weights, sample* out) const
{
    for (size_t at = 0; at < d_in.size(); at += weights.size()) {
        volk_32fc_32f_multiply_32fc(out + at, in + at, weights.data(), weights.size());
    }
}

void zak_transform::limit_band(const sample* in, sample* out, size_t count)
{
    const size_t reach = d_band_taps.size();
    d_padded.assign(count + 2 * reach, 0);
    std::copy_n(in, count, &d_padded[reach]);
    filter_symmetric(out, &d_padded[reach], d_band_taps, count);
}

void zak_transform::modulate(const sample* grids, sample* burst, size_t frames)
{
    sample* next = burst;
    for (size_t frame = 0; frame < frames; ++frame) {
        weigh(grids + frame * d_in.size(), d_transmit_weights, d_in.data());
        if (d_to_symbols) {
            (*d_to_symbols)(d_in.data(), d_out.data(), d_in.size());
        } else if (d_has_prefix && d_guarded == d_in.size() && fft::can_use(next + d_guard)) {
            d_to_time(d_in.data(), next + d_guard);
            std::copy_n(next + d_guarded, d_guard, next);
            next += d_frame_values;
            continue;
        } else {
            d_to_time(d_in.data(), d_out.data());
        }
        for (size_t at = 0; at < d_out.size(); at += d_guarded) {
            if (d_has_prefix) {
                next = std::copy_n(d_out.data() + at + d_guarded - d_guard, d_guard, next);
            }
            next = std::copy_n(&d_out[at], d_guarded, next);
            if (!d_has_prefix) {
                next = std::fill_n(next, d_guard, 0);
            }
        }
    }
    if (!d_band_taps.empty()) {
        limit_band(burst, burst, frames * d_frame_values);
    }
}

void zak_transform::to_grid(const sample* frame, const volk::vector<float>& weights, bool fold,
                            sample* grid)
{
    for (size_t at = 0; at < d_in.size(); at += d_guarded, frame += d_guarded + d_guard) {
        std::copy_n(d_has_prefix ? frame + d_guard : frame, d_guarded, &d_in[at]);
        if (fold && d_has_prefix) {
            add_scaled(d_in.data() + at + d_guarded - d_guard, frame, 1, d_guard);
        } else if (fold) {
            add_scaled(&d_in[at], frame + d_guarded, 1, d_guard);
        }
    }
    if (d_to_subcarriers) {
        (*d_to_subcarriers)(d_in.data(), d_out.data(), d_in.size());
    } else {
        d_to_doppler(d_in.data(), d_out.data());
    }
    weigh(d_out.data(), weights, grid);
}

void zak_transform::correlate(const sample* burst, sample* grids, size_t frames)
{
    if (!d_band_taps.empty()) {
        d_limited.resize(frames * d_frame_values);
        limit_band(burst, d_limited.data(), d_limited.size());
        burst = d_limited.data();
    }
    for (size_t frame = 0; frame < frames; ++frame) {
        to_grid(burst + frame * d_frame_values, d_transmit_weights, d_has_prefix,
                grids + frame * d_in.size());
    }
}

void zak_transform::demodulate(const sample* burst, sample* grids, size_t frames)
{
    for (size_t frame = 0; frame < frames; ++frame) {
        to_grid(burst + frame * d_frame_values, d_receive_weights, !d_has_prefix,
                grids + frame * d_in.size());
    }
}

} // namespace gr::otfs_isac::dsp
