// Correlates the batches by FFT, and forms an echo's inner products with the signal (project) and
// with another echo (gram).

#include "batch_correlator.h"

#include "channel/path_operator.h"
#include "core/multiversioned.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

using complex = std::complex<double>;

/// The real and imaginary parts of the columns that a reading weighs.
using tap_set = std::array<float, 2 * delay_reading::width>;

/// Sums some neighbouring columns over the batches, derotated by a Doppler shift: once as they
/// are, and once weighted by their time.
MULTIVERSIONED
void sum_batches(const sample* first, size_t stride, size_t batches, complex rotation, complex step,
                 double time, double time_step, delay_reading::weights& plain,
                 delay_reading::weights& timed)
{
    std::array<tap_set, 4> sums{};
    for (size_t batch = 0; batch < batches; ++batch, rotation *= step, time += time_step) {
        const float* values = parts(first + batch * stride);
        const sample once(rotation);
        const sample by_time(rotation * time);
#pragma omp simd
        for (size_t n = 0; n < sums[0].size(); ++n) {
            sums[0][n] += once.real() * values[n];
            sums[1][n] += once.imag() * values[n];
            sums[2][n] += by_time.real() * values[n];
            sums[3][n] += by_time.imag() * values[n];
        }
    }
    for (size_t n = 0; n < plain.size(); ++n) {
        plain[n] = { sums[0][2 * n] - sums[1][2 * n + 1], sums[0][2 * n + 1] + sums[1][2 * n] };
        timed[n] = { sums[2][2 * n] - sums[3][2 * n + 1], sums[2][2 * n + 1] + sums[3][2 * n] };
    }
}

MULTIVERSIONED
complex weighted_sum(const delay_reading::weights& weights, const delay_reading::weights& values)
{
    float real = 0;
    float imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
    for (size_t n = 0; n < weights.size(); ++n) {
        const sample term = weights[n] * values[n];
        real += term.real();
        imaginary += term.imag();
    }
    return { real, imaginary };
}

MULTIVERSIONED
void interleave(sample* out, const sample* even, const sample* odd, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        parts(out)[4 * n] = parts(even)[2 * n];
        parts(out)[4 * n + 1] = parts(even)[2 * n + 1];
        parts(out)[4 * n + 2] = parts(odd)[2 * n];
        parts(out)[4 * n + 3] = parts(odd)[2 * n + 1];
    }
}

MULTIVERSIONED
void add_side_taps(sample* middle, const std::array<samples, 4>& sides)
{
    float* sums = parts(middle);
    const std::array<const float*, 4> in{ parts(sides[0].data()), parts(sides[1].data()),
                                          parts(sides[2].data()), parts(sides[3].data()) };
    const size_t count = 2 * sides[0].size();
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        sums[n] += batching::halving_taps[0] * (in[0][n] + in[3][n]) +
                   batching::halving_taps[2] * (in[1][n] + in[2][n]);
    }
}

/// The mean place of the energy, in samples. Zeros must follow, up to a multiple of eight.
MULTIVERSIONED
double energy_centre(const sample* values, size_t count)
{
    const lanes* wide = as_lanes(parts(values));
    lanes sums[2] = {};
    lanes
        running[2] = {}; // the sum of the sums so far weighs each term by its distance from the end
    const size_t steps = (count + 7) / 8;
    for (size_t step = 0; step < steps; ++step, wide += 2) {
        sums[0] += wide[0] * wide[0];
        sums[1] += wide[1] * wide[1];
        running[0] += sums[0];
        running[1] += sums[1];
    }
    double total = 1e-37;
    double to_end = 0;
    for (size_t lane = 0; lane < 8; ++lane) {
        total += sums[0][lane] + sums[1][lane];
        to_end += running[0][lane] + running[1][lane];
    }
    return 8 * (static_cast<double>(steps) - to_end / total) + 3.5;
}

} // namespace

batch_correlator::batch_correlator(size_t burst_samples, const search_region& region)
    : d_sizes(burst_samples, region),
      d_length(d_sizes.transform_length),
      d_forward(d_length, direction::forward),
      d_inverse(d_length, direction::inverse),
      d_reference_spectra(d_sizes.batches, samples(d_length)),
      d_batch_shares(d_sizes.batches),
      d_batch_centres(d_sizes.batches),
      d_batch(d_length),
      d_spectrum(d_length),
      d_half_lag_ramp(d_length),
      d_half_lags(d_length)
{
    delay_spectrum(d_half_lag_ramp.data(), samples(d_length, 1).data(), d_length, -0.5);
}

void batch_correlator::set_reference(const samples& reference, double reference_energy)
{
    const auto length = static_cast<double>(d_length);
    d_reference_energy = reference_energy;
    d_span_shares.fill(0);
    const auto scale = static_cast<float>(1 / (std::sqrt(d_reference_energy) * length));
    std::array<float, bands> energies{};
    d_band_shares.fill(0);
    for (size_t batch = 0, first = 0; batch < d_sizes.batches;
         ++batch, first += d_sizes.batch_samples) {
        auto& spectrum = d_reference_spectra[batch];
        const size_t count = std::min(d_sizes.batch_samples, reference.size() - first);
        combine(d_batch.data(), scale, &reference[first], 0, &reference[first], count);
        if (batch == 0 || count < d_sizes.batch_samples) {
            set_zero(d_batch.data() + count, d_length - count);
        }
        d_batch_centres[batch] = static_cast<double>(first) + energy_centre(d_batch.data(), count);
        d_forward(d_batch.data(), spectrum.data());
        piece_energies(energies.data(), spectrum.data(), d_length / bands, bands);
        d_batch_shares[batch] = 0;
        for (size_t band = 0; band < bands; ++band) {
            d_band_shares[(band + bands / 2) % bands] += length * energies[band];
            d_batch_shares[batch] += length * energies[band];
        }
        // A batch is far shorter than a span wherever the spans are used.
        const size_t span = first * bands / reference.size();
        const double inside =
            std::min(1.0, (static_cast<double>((span + 1) * reference.size()) / bands -
                           static_cast<double>(first)) /
                              static_cast<double>(count));
        d_span_shares[span] += inside * d_batch_shares[batch];
        d_span_shares[std::min(span + 1, bands - 1)] += (1 - inside) * d_batch_shares[batch];
    }
    d_own_gram = computed_gram({}, {});
}

/// Writes the spectrum of one batch's correlations, or zeros beyond the last batch.
void batch_correlator::multiply(const samples& signal, size_t batch, sample* product)
{
    if (batch >= d_sizes.batches) {
        set_zero(product, d_length);
        return;
    }
    d_forward.of_window(signal,
                        static_cast<long>(batch * d_sizes.batch_samples) + d_sizes.first_lag,
                        d_batch, product);
    volk_32fc_x2_multiply_conjugate_32fc(product, product, d_reference_spectra[batch].data(),
                                         d_length);
}

/// Writes a row's spectrum. Rows must be taken in their order.
void batch_correlator::take_row(const samples& signal, size_t row, sample* spectrum)
{
    if (!d_sizes.halves()) {
        multiply(signal, row, spectrum);
        return;
    }
    if (row == 0) {
        for (auto& product : d_even_products) {
            product.resize(d_length);
            set_zero(product.data(), d_length);
        }
    }
    std::rotate(d_even_products.begin(), d_even_products.begin() + 1, d_even_products.end());
    multiply(signal, 2 * row, d_even_products.back().data());
    multiply(signal, row < 2 ? d_sizes.batches : 2 * row - 3, spectrum);
    add_side_taps(spectrum, d_even_products);
}

void batch_correlator::correlate_for_few(const antenna_samples& signals)
{
    d_has_all_lags = false;
    d_antennas = signals.size();
    auto& spectra = d_band_sums.new_spectra(d_sizes, d_antennas);
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        for (size_t row = 0; row < d_sizes.rows(); ++row) {
            sample* spectrum = &spectra[antenna][row * d_length];
            take_row(signals[antenna], row, spectrum);
            spectrum[d_length / 2] = 0; // the band's edge belongs to neither side
        }
        if (d_ignores_static) {
            remove_mean(spectra[antenna]);
        }
    }
}

void batch_correlator::correlate(const antenna_samples& signals)
{
    d_has_all_lags = true;
    d_antennas = signals.size();
    d_correlations.resize(signals.size());
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        d_correlations[antenna].resize(d_sizes.rows() * d_sizes.columns());
        for (size_t row = 0; row < d_sizes.rows(); ++row) {
            take_row(signals[antenna], row, d_spectrum.data());
            d_inverse(d_spectrum.data(), d_batch.data());
            volk_32fc_x2_multiply_32fc(d_spectrum.data(), d_spectrum.data(), d_half_lag_ramp.data(),
                                       d_length);
            d_inverse(d_spectrum.data(), d_half_lags.data());
            interleave(&d_correlations[antenna][row * d_sizes.columns()], d_batch.data(),
                       d_half_lags.data(), d_sizes.lags);
        }
        if (d_ignores_static) {
            remove_mean(d_correlations[antenna]);
        }
    }
}

double batch_correlator::row_share(size_t row) const
{
    if (!d_sizes.halves()) {
        return d_batch_shares[row];
    }
    double share = 0;
    for (size_t tap = 0; tap < std::min(batching::halving_taps.size(), 2 * row + 1); ++tap) {
        share += 2 * row - tap < d_sizes.batches
                     ? batching::halving_taps[tap] * d_batch_shares[2 * row - tap]
                     : 0;
    }
    return share;
}

void batch_correlator::remove_mean(samples& correlations)
{
    const size_t columns = correlations.size() / d_sizes.rows();
    samples sum(columns);
    for (size_t row = 0; row < d_sizes.rows(); ++row) {
        add_scaled(sum.data(), &correlations[row * columns], 1, columns);
    }
    for (size_t row = 0; row < d_sizes.rows(); ++row) {
        add_scaled(&correlations[row * columns], sum.data(), static_cast<float>(-row_share(row)),
                   columns);
    }
}

/// The middle of a batch, in burst lengths from the middle of the burst.
double batch_correlator::batch_time(size_t batch) const
{
    const auto batch_samples = static_cast<double>(d_sizes.batch_samples);
    return (static_cast<double>(batch * d_sizes.batch_samples) + (batch_samples - 1) / 2) /
               static_cast<double>(d_sizes.burst_samples) -
           0.5;
}

shift batch_correlator::clamped(shift at) const
{
    constexpr size_t read_lags = delay_reading::width / 2;
    const double lowest = static_cast<double>(d_sizes.first_lag) + read_lags / 2.0;
    const double highest = lowest + static_cast<double>(d_sizes.lags - read_lags - 1);
    const double fastest = 0.45 / static_cast<double>(d_sizes.row_samples());
    return { std::clamp(at.delay_samples, lowest, highest),
             std::clamp(at.doppler_cycles, -fastest, fastest) };
}

Eigen::Matrix3Xcd batch_correlator::project(shift at) const
{
    const double lag = at.delay_samples - static_cast<double>(d_sizes.first_lag);
    const auto [rows, reading] =
        d_has_all_lags ? std::pair(&d_correlations, between_half_lags(lag, d_sizes.columns()))
                       : d_band_sums.near(lag);
    const double doppler_bins = at.doppler_cycles * static_cast<double>(d_sizes.burst_samples);
    const auto length = static_cast<double>(d_sizes.burst_samples);
    const double time_step = static_cast<double>(d_sizes.row_samples()) / length;
    const double first_time = batch_time(0) - (d_sizes.halves() ? 1.5 * time_step : 0);
    const auto [gain, gain_slope] = d_sizes.row_gain(at.doppler_cycles);
    const complex first_rotation = phasor(-doppler_bins * first_time) / gain;
    const complex step = phasor(-doppler_bins * time_step);
    Eigen::Matrix3Xcd result(3, static_cast<long>(d_antennas));
    delay_reading::weights plain;
    delay_reading::weights timed;
    for (long antenna = 0; antenna < result.cols(); ++antenna) {
        sum_batches(&(*rows)[antenna][reading.first], reading.stride, d_sizes.rows(),
                    first_rotation, step, first_time, time_step, plain, timed);
        result(0, antenna) = weighted_sum(reading.value, plain);
        result(1, antenna) = weighted_sum(reading.slope, plain);
        result(2, antenna) = weighted_sum(reading.value, timed) * complex(0, -2 * pi) -
                             result(0, antenna) * (gain_slope / (gain * length));
    }
    return result;
}

/// The sums of t^0, t^1 and t^2 times the envelope times exp(j 2 pi t doppler).
batch_correlator::moments batch_correlator::envelope_moments(double doppler_bins) const
{
    if (d_sizes.batches <= 2 * bands) {
        const double time_step = batch_time(1) - batch_time(0);
        return power_sums(d_batch_shares.data(), d_sizes.batches, batch_time(0), time_step,
                          phasor(doppler_bins * batch_time(0)), phasor(doppler_bins * time_step));
    }
    // Many batches are as good as continuous time, which a few spans describe.
    return even_moments(d_span_shares, doppler_bins);
}

Eigen::Matrix3cd batch_correlator::gram(shift left, shift right) const
{
    if (left == right && !d_ignores_static) {
        return d_own_gram;
    }
    // Echoes far apart overlap less than the sidelobes that are left out anyway.
    const double reach_samples = 0.6 * std::sqrt(static_cast<double>(d_sizes.burst_samples));
    const double share =
        2 - 2 * std::abs(left.delay_samples - right.delay_samples) / std::max(reach_samples, 32.0);
    if (share <= 0) {
        return Eigen::Matrix3cd::Zero();
    }
    return std::min(share, 1.0) * computed_gram(left, right);
}

Eigen::Matrix3cd batch_correlator::computed_gram(shift left, shift right) const
{
    const auto spectrum = even_moments(d_band_shares, left.delay_samples - right.delay_samples);
    const auto length = static_cast<double>(d_sizes.burst_samples);
    const auto envelope = envelope_moments((right.doppler_cycles - left.doppler_cycles) * length);
    const auto left_mean =
        d_ignores_static ? envelope_moments(-left.doppler_cycles * length) : moments{};
    const auto right_mean =
        d_ignores_static ? envelope_moments(right.doppler_cycles * length) : moments{};
    Eigen::Matrix3cd products;
    for (int row = 0; row < 3; ++row) {
        for (int column = 0; column < 3; ++column) {
            complex in_time = envelope[row / 2 + column / 2];
            if (d_ignores_static) {
                in_time -= left_mean[row / 2] * right_mean[column / 2];
            }
            // The derivative by delay multiplies by -j 2 pi f, and that by Doppler by j 2 pi t.
            constexpr std::array<double, 3> factors{ 1, -2 * pi, 2 * pi };
            const complex product =
                factors[row] * factors[column] * spectrum[row % 2 + column % 2] * in_time;
            const complex times_j(-product.imag(), product.real());
            products(row, column) = (row == 0) == (column == 0) ? product
                                    : row == 0                  ? times_j
                                                                : -times_j;
        }
    }
    return products;
}

} // namespace gr::otfs_isac::dsp
