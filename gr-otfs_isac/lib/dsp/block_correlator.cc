#include "block_correlator.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

using complex = std::complex<double>;

// Together these cost 2 % of the information in a typical echo, and 4 % at the highest speed.
constexpr double max_cycles_in_block = 0.11;
constexpr double min_blocks = 9;

// A Gaussian-windowed sinc, which interpolates between half lags with an error near 1e-4.
constexpr long taps_each_side = 10;
constexpr double window_variance = 6.4;

// An echo just outside the region must be seen, or its sidelobes inside would pass for paths.
constexpr long margin_lags = 4 + taps_each_side / 2;

/// sin(x) / x and its first two derivatives.
std::array<double, 3> sinc_and_slopes(double x)
{
    if (std::abs(x) < 1e-2) {
        const double square = x * x;
        return { 1 - square / 6 * (1 - square / 20), -x / 3 * (1 - square / 10),
                 square / 10 - 1.0 / 3 };
    }
    const double value = std::sin(x) / x;
    const double slope = (std::cos(x) - value) / x;
    return { value, slope, -value - 2 * slope / x };
}

} // namespace

blocking::blocking(size_t burst_length, const search_region& region)
    : burst_samples(burst_length),
      first_lag(std::lround(region.min_delay_samples) - margin_lags),
      lags(std::lround(region.max_delay_samples) + margin_lags - first_lag + 1)
{
    const auto length = static_cast<double>(burst_samples);
    const double wanted =
        std::max(length * region.max_doppler_cycles / max_cycles_in_block, min_blocks);
    block_samples = static_cast<size_t>(std::ceil(length / std::ceil(wanted)));
    // Shorter blocks are cheaper when they fit a shorter transform.
    const size_t shorter = fast_length(3 * (block_samples + lags) / 4);
    if (shorter < block_samples + lags && shorter > 2 * lags) {
        const size_t more = (burst_samples + shorter - lags - 1) / (shorter - lags);
        block_samples = (burst_samples + more - 1) / more;
    }
    blocks = (burst_samples + block_samples - 1) / block_samples;
}

block_correlator::block_correlator(size_t burst_samples, const search_region& region)
    : d_sizes(burst_samples, region),
      d_length(fast_length(std::max(d_sizes.block_samples + d_sizes.lags, 8 * bands))),
      d_forward(d_length, direction::forward),
      d_inverse(2 * d_length, direction::inverse),
      d_reference_spectra(d_sizes.blocks, samples(d_length)),
      d_block_shares(d_sizes.blocks),
      d_block(d_length),
      d_spectrum(d_length),
      d_padded_spectrum(2 * d_length),
      d_half_lags(2 * d_length)
{
}

void block_correlator::set_reference(const samples& reference)
{
    const auto length = static_cast<double>(d_length);
    const auto scale =
        static_cast<float>(1 / (std::sqrt(energy(reference.data(), reference.size())) * length));
    d_band_shares.fill(0);
    for (size_t block = 0; block < d_sizes.blocks; ++block) {
        auto& spectrum = d_reference_spectra[block];
        copy_window(d_block, reference, static_cast<long>(block * d_sizes.block_samples),
                    d_sizes.block_samples);
        volk_32f_s32f_multiply_32f(parts(d_block.data()), parts(d_block.data()), scale,
                                   2 * d_sizes.block_samples);
        d_forward(d_block.data(), spectrum.data());
        d_block_shares[block] = 0;
        for (size_t band = 0; band < bands; ++band) {
            const size_t first = band * d_length / bands;
            const double share =
                length * energy(&spectrum[first], (band + 1) * d_length / bands - first);
            d_band_shares[(band + bands / 2) % bands] += share;
            d_block_shares[block] += share;
        }
    }
}

void block_correlator::correlate(const antenna_samples& signals)
{
    const size_t half = d_length / 2;
    d_correlations.resize(signals.size());
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        d_correlations[antenna].resize(d_sizes.blocks * d_sizes.columns());
        for (size_t block = 0; block < d_sizes.blocks; ++block) {
            const sample* reference = d_reference_spectra[block].data();
            copy_window(d_block, signals[antenna],
                        static_cast<long>(block * d_sizes.block_samples) + d_sizes.first_lag,
                        d_length);
            d_forward(d_block.data(), d_spectrum.data());
            volk_32fc_x2_multiply_conjugate_32fc(d_padded_spectrum.data(), d_spectrum.data(),
                                                 reference, half);
            volk_32fc_x2_multiply_conjugate_32fc(&d_padded_spectrum[3 * half], &d_spectrum[half],
                                                 reference + half, half);
            d_inverse(d_padded_spectrum.data(), d_half_lags.data());
            std::copy_n(d_half_lags.begin(), d_sizes.columns(),
                        &d_correlations[antenna][block * d_sizes.columns()]);
        }
        if (d_ignores_static) {
            remove_mean(d_correlations[antenna]);
        }
    }
}

void block_correlator::remove_mean(samples& correlations)
{
    const size_t columns = d_sizes.columns();
    samples sum(columns);
    for (size_t block = 0; block < d_sizes.blocks; ++block) {
        add_scaled(sum.data(), &correlations[block * columns], 1, columns);
    }
    for (size_t block = 0; block < d_sizes.blocks; ++block) {
        add_scaled(&correlations[block * columns], sum.data(), static_cast<float>(-d_block_shares[block]), columns);
    }
}

/// The middle of a block, in burst lengths from the middle of the burst.
double block_correlator::block_time(size_t block) const
{
    const auto block_samples = static_cast<double>(d_sizes.block_samples);
    return (static_cast<double>(block * d_sizes.block_samples) + (block_samples - 1) / 2) /
               static_cast<double>(d_sizes.burst_samples) -
           0.5;
}

double block_correlator::coherence(shift at) const
{
    const double step = pi * at.doppler_cycles;
    return sinc_and_slopes(step * static_cast<double>(d_sizes.block_samples))[0] /
           sinc_and_slopes(step)[0];
}

shift block_correlator::clamped(shift at) const
{
    const double lowest = static_cast<double>(d_sizes.first_lag) + taps_each_side / 2.0;
    const double highest = lowest + static_cast<double>(d_sizes.lags - taps_each_side - 1);
    const double fastest = 0.45 / static_cast<double>(d_sizes.block_samples);
    return { std::clamp(at.delay_samples, lowest, highest),
             std::clamp(at.doppler_cycles, -fastest, fastest) };
}

Eigen::Matrix3Xcd block_correlator::project(shift at) const
{
    const double column = 2 * (at.delay_samples - static_cast<double>(d_sizes.first_lag));
    const long first = static_cast<long>(column) - taps_each_side + 1;
    std::array<float, 2 * taps_each_side> taps{};
    std::array<float, 2 * taps_each_side> slope_taps{};
    for (size_t tap = 0; tap < taps.size(); ++tap) {
        const double offset = column - static_cast<double>(first) - static_cast<double>(tap);
        const double window = std::exp(-offset * offset / (2 * window_variance));
        const auto sinc = sinc_and_slopes(pi * offset);
        taps[tap] = static_cast<float>(window * sinc[0]);
        slope_taps[tap] =
            static_cast<float>(2 * window * (pi * sinc[1] - sinc[0] * offset / window_variance));
    }
    const double doppler_bins = at.doppler_cycles * static_cast<double>(d_sizes.burst_samples);
    const complex first_turn = phasor(-doppler_bins * block_time(0));
    const complex step = phasor(-at.doppler_cycles * static_cast<double>(d_sizes.block_samples));
    Eigen::Matrix3Xcd result = Eigen::Matrix3Xcd::Zero(3, static_cast<long>(d_correlations.size()));
    for (long antenna = 0; antenna < result.cols(); ++antenna) {
        complex turn = first_turn;
        for (size_t block = 0; block < d_sizes.blocks; ++block, turn *= step) {
            const sample* near = &d_correlations[antenna][block * d_sizes.columns() + first];
            const complex value(std::inner_product(taps.begin(), taps.end(), near, sample{}));
            const complex slope(
                std::inner_product(slope_taps.begin(), slope_taps.end(), near, sample{}));
            result(0, antenna) += turn * value;
            result(1, antenna) += turn * slope;
            result(2, antenna) += turn * value * complex(0, -2 * pi * block_time(block));
        }
    }
    return result;
}

/// The integrals of f^0, f^1 and f^2 times the spectrum times exp(j 2 pi f delay).
block_correlator::moments block_correlator::spectrum_moments(double delay_samples) const
{
    constexpr double half_band = 0.5 / bands;
    moments centres{};
    complex turn = phasor((half_band - 0.5) * delay_samples);
    const complex step = phasor(delay_samples / bands);
    for (size_t band = 0; band < bands; ++band, turn *= step) {
        const double frequency = static_cast<double>(2 * band + 1) * half_band - 0.5;
        const complex term = d_band_shares[band] * turn;
        centres[0] += term;
        centres[1] += term * frequency;
        centres[2] += term * (frequency * frequency);
    }
    const auto sinc = sinc_and_slopes(2 * pi * half_band * delay_samples);
    const moments within{ sinc[0], complex(0, -half_band * sinc[1]),
                          -half_band * half_band * sinc[2] };
    return { centres[0] * within[0], centres[1] * within[0] + centres[0] * within[1],
             centres[2] * within[0] + 2.0 * centres[1] * within[1] + centres[0] * within[2] };
}

/// The sums of t^0, t^1 and t^2 times the envelope times exp(j 2 pi t doppler).
block_correlator::moments block_correlator::envelope_moments(double doppler_bins) const
{
    moments sums{};
    double time = block_time(0);
    const double time_step = block_time(1) - time;
    complex turn = phasor(doppler_bins * time);
    const complex step = phasor(doppler_bins * time_step);
    for (const double share : d_block_shares) {
        const complex term = share * turn;
        sums[0] += term;
        sums[1] += term * time;
        sums[2] += term * (time * time);
        turn *= step;
        time += time_step;
    }
    return sums;
}

Eigen::Matrix3cd block_correlator::gram(shift left, shift right) const
{
    const auto spectrum = spectrum_moments(left.delay_samples - right.delay_samples);
    const auto length = static_cast<double>(d_sizes.burst_samples);
    const auto envelope = envelope_moments((right.doppler_cycles - left.doppler_cycles) * length);
    const auto left_mean = d_ignores_static ? envelope_moments(-left.doppler_cycles * length) : moments{};
    const auto right_mean = d_ignores_static ? envelope_moments(right.doppler_cycles * length) : moments{};
// The derivative by delay multiplies by -j 2 pi f, and that by Doppler by j 2 pi t.
    const moments factors{ 1, complex(0, -2 * pi), complex(0, 2 * pi) };
    return Eigen::Matrix3cd::NullaryExpr([&](Eigen::Index row, Eigen::Index column) {
        return std::conj(factors[row]) * factors[column] * spectrum[row % 2 + column % 2] *
               (envelope[row / 2 + column / 2] - left_mean[row / 2] * right_mean[column / 2]);
    });
}

} // namespace gr::otfs_isac::dsp
