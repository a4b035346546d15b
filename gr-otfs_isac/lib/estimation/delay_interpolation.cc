// The weights of both interpolations, and the band sums.

#include "delay_interpolation.h"

#include "core/multiversioned.h"

#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

constexpr size_t width = delay_reading::width;

// The bands' width costs 0.4 % of the information on a delay.
constexpr size_t bands = 16;

// How far from their centre the sums are read. The phase is then even within a band to 0.05 rad.
constexpr double reach_lags = 0.25;

/// Writes each band's sum of its values times a ramp, whose real and imaginary parts are each
/// given twice.
MULTIVERSIONED
void sum_bands(sample* sums, const sample* values, const std::array<samples, 2>& ramp)
{
    constexpr size_t at_once = 4;
    const lanes* wide = as_lanes(parts(values));
    const size_t steps = ramp[0].size() / 4;
    for (size_t band = 0; band < bands; band += at_once, wide += at_once * steps) {
        lanes by_real[at_once] = {};
        lanes by_imaginary[at_once] = {};
        for (size_t n = 0; n < steps; ++n) {
            const lanes real = as_lanes(parts(ramp[0].data()))[n];
            const lanes imaginary = as_lanes(parts(ramp[1].data()))[n];
#pragma GCC unroll 4
            for (size_t one = 0; one < at_once; ++one) {
                const lanes value = wide[one * steps + n];
                by_real[one] += value * real;
                by_imaginary[one] += value * imaginary;
            }
        }
#pragma GCC unroll 4
        for (size_t one = 0; one < at_once; ++one) {
            lanes all = by_real[one];
            add_times_j(all, by_imaginary[one]);
            const lanes half =
                all + lanes{ all[4], all[5], all[6], all[7], all[0], all[1], all[2], all[3] };
            const lanes whole = half + lanes{ half[2], half[3], half[0], half[1],
                                              half[6], half[7], half[4], half[5] };
            sums[band + one] = { whole[0], whole[1] };
        }
    }
}

} // namespace

MULTIVERSIONED
delay_reading between_half_lags(double lag, size_t columns)
{
    // A Gaussian-windowed sinc, with an error near 1e-4.
    constexpr double window_variance = 6.4;
    constexpr int taps_before = width / 2 - 1;
    constexpr double least_offset = 1e-5; // the sinc divides by it
    const auto column = static_cast<size_t>(2 * lag);
    const double fraction =
        std::clamp(2 * lag - static_cast<double>(column), least_offset, 1 - least_offset);
    delay_reading reading{ column - taps_before, columns };
    const double first_offset = fraction + taps_before;
    std::array<double, width> windows; // with the sign of each lobe
    double window = (taps_before % 2 == 0 ? 1 : -1) *
                    std::exp(-first_offset * first_offset / (2 * window_variance));
    double window_step = -std::exp((first_offset - 0.5) / window_variance);
    for (auto& one : windows) {
        one = window;
        window *= window_step;
        window_step *= std::exp(-1 / window_variance);
    }
    const auto rotation = phasor(fraction / 2);
    for (int tap = 0; tap < static_cast<int>(width); ++tap) {
        const double offset = fraction + (taps_before - tap);
        const double sinc = rotation.imag() / (pi * offset);
        const double slope = (rotation.real() - sinc) / offset;
        reading.value[tap] = static_cast<float>(windows[tap] * sinc);
        reading.slope[tap] =
            static_cast<float>(2 * windows[tap] * (slope - sinc * offset / window_variance));
    }
    return reading;
}

antenna_samples& band_sums::new_spectra(const batching& sizes, size_t antennas)
{
    d_length = sizes.transform_length;
    d_used = 0;
    for (auto& part : d_ramp) {
        part.resize(d_length / bands);
    }
    d_spectra.resize(antennas);
    for (auto& spectra : d_spectra) {
        spectra.resize(sizes.rows() * d_length);
    }
    return d_spectra;
}

void band_sums::sum_at(centre& made)
{
    const auto step = phasor(made.lag / static_cast<double>(d_length));
    std::complex<double> rotation = 1;
    for (size_t bin = 0; bin < d_length / bands; ++bin, rotation *= step) {
        const sample rounded(rotation);
        d_ramp[0][bin] = { rounded.real(), rounded.real() };
        d_ramp[1][bin] = { rounded.imag(), rounded.imag() };
    }
    const size_t rows = d_spectra.front().size() / d_length;
    made.sums.resize(d_spectra.size());
    for (size_t antenna = 0; antenna < d_spectra.size(); ++antenna) {
        made.sums[antenna].resize(rows * width);
        for (size_t row = 0; row < rows; ++row) {
            sum_bands(&made.sums[antenna][row * width], &d_spectra[antenna][row * d_length],
                      d_ramp);
        }
    }
}

std::pair<const antenna_samples*, delay_reading> band_sums::near(double lag)
{
    size_t index = 0;
    while (index < d_used && std::abs(d_centres[index].lag - lag) > reach_lags) {
        ++index;
    }
    if (index == d_used) {
        d_centres.resize(std::max(++d_used, d_centres.size()));
        d_centres[index].lag = lag;
        sum_at(d_centres[index]);
    }
    const auto& [centre_lag, sums] = d_centres[index];
    // The sums count their phase from each band's first bin, and the rest from its middle.
    const double to_middle = 0.5 / bands - 0.5 / static_cast<double>(d_length);
    delay_reading reading{ 0, width };
    auto rotation = phasor(to_middle * (lag - centre_lag) - lag / 2);
    const auto step = phasor(lag / bands);
    for (size_t rising = 0; rising < bands; ++rising, rotation *= step) {
        const size_t band = (rising + bands / 2) % bands;
        const double frequency = static_cast<double>(rising) / bands - 0.5 + to_middle;
        reading.value[band] = sample(rotation);
        reading.slope[band] = sample(rotation * std::complex<double>(0, 2 * pi * frequency));
    }
    return { &sums, reading };
}

} // namespace gr::otfs_isac::dsp
