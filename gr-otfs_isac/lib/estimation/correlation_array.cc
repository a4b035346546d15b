// Reads the cross-ambiguity function off the grid: by a sum over the rows for the Doppler shift,
// and by interpolation between eight half lags for the delay.

#include "correlation_array.h"

#include "core/wide_vectors.h"

#include <Eigen/LU>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

constexpr int taps = 8;
constexpr int taps_before = taps / 2 - 1;
constexpr int degree = 5;

/// For each power of the fraction, each tap's coefficient, given twice: for a real and an
/// imaginary part.
using tap_polynomials = std::array<std::array<float, size_t{ 2 } * taps>, degree + 1>;

/// The least-squares interpolator for a signal oversampled by two, whose error is below -60 dB, as
/// polynomials in the fraction (a Farrow structure). That also gives its derivative.
tap_polynomials make_interpolator()
{
    Eigen::MatrixXd gram(taps, taps);
    Eigen::MatrixXd wanted(taps, degree + 1);
    Eigen::MatrixXd powers(degree + 1, degree + 1);
    for (int node = 0; node <= degree; ++node) {
        const double fraction = (1 - std::cos(pi * node / degree)) / 2;
        for (int power = 0; power <= degree; ++power) {
            powers(power, node) = std::pow(fraction, power);
        }
        for (int tap = 0; tap < taps; ++tap) {
            wanted(tap, node) = sinc((tap - taps_before - fraction) / 2);
        }
    }
    for (int entry = 0; entry < taps * taps; ++entry) {
        const int apart = entry / taps - entry % taps;
        gram(entry) = sinc(apart / 2.0);
    }
    const Eigen::MatrixXd coefficients = Eigen::MatrixXd(gram.inverse().eval().lazyProduct(wanted))
                                             .lazyProduct(powers.inverse().eval());
    tap_polynomials result{};
    for (int power = 0; power <= degree; ++power) {
        for (int part = 0; part < 2 * taps; ++part) {
            result[power][part] = static_cast<float>(coefficients(part / 2, power));
        }
    }
    return result;
}

/// The rows' phase rotation, and their time in burst lengths: at the first row, and its step.
struct row_clock {
    complex rotation;
    complex step;
    float time;
    float time_step;
};

/// By repeated squaring, which is quicker than a further sine and cosine.
complex power(complex base, long exponent)
{
    complex result = 1;
    for (; exponent > 0; exponent /= 2, base *= base) {
        result *= exponent % 2 == 1 ? base : 1;
    }
    return result;
}

/// Returns the interpolated sum over the rows, its derivative by the fraction, and the sum weighted
/// by time.
with_slopes read(const sample* first, size_t stride, size_t rows, row_clock clock, float fraction,
                 const tap_polynomials& interpolator)
{
    return on_widest_vectors([=, &interpolator](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t vectors = taps / vector::width;
        weighted_sum<vector> plain[vectors];
        // The sum of the sums so far weighs each row by its distance from the end.
        weighted_sum<vector> running[vectors];
        // Each rotation would wait for the last, so the even and the odd rows have their own.
        complex rotation = clock.rotation;
        complex next_rotation = clock.rotation * clock.step;
        const complex double_step = clock.step * clock.step;
        for (size_t row = 0; row < rows; ++row) {
            const sample once(rotation);
            rotation = std::exchange(next_rotation, rotation * double_step);
#pragma GCC unroll 4
            for (size_t n = 0; n < vectors; ++n) {
                plain[n].add(once, vector::load(first + row * stride + n * vector::width));
                running[n].by_real += plain[n].by_real;
                running[n].by_imag += plain[n].by_imag;
            }
        }
        const float end_time = clock.time + static_cast<float>(rows) * clock.time_step;
        vector totals[3] = {};
#pragma GCC unroll 4
        for (size_t n = 0; n < vectors; ++n) {
            vector weights = {};
            vector slopes = {};
            for (int power = degree; power >= 0; --power) {
                slopes = slopes * fraction + weights;
                weights =
                    weights * fraction + vector::load(&interpolator[power][n * vector::lanes]);
            }
            totals[0] += weights * plain[n].sum();
            totals[1] += slopes * plain[n].sum();
            totals[2] += weights * (plain[n].sum() * end_time - running[n].sum() * clock.time_step);
        }
        return with_slopes{ totals[0].sum_of_samples(), totals[1].sum_of_samples(),
                            totals[2].sum_of_samples() };
    });
}

} // namespace

shift correlation_array::clamped(shift at) const
{
    constexpr double read_lags = taps / 4.0;
    const auto first = static_cast<double>(sizes.first_lag);
    const double fastest = 0.45 / static_cast<double>(sizes.row_samples());
    return { std::clamp(at.delay_samples, first + read_lags,
                        first + static_cast<double>(sizes.lags - 1) - read_lags),
             std::clamp(at.doppler_cycles, -fastest, fastest) };
}

void correlation_array::project(shift at, with_slopes* out) const
{
    static const tap_polynomials interpolator = make_interpolator();
    const double half_lags = 2 * (at.delay_samples - static_cast<double>(sizes.first_lag));
    const auto column = static_cast<size_t>(half_lags);
    const auto length = static_cast<double>(sizes.burst_samples);
    const auto step_samples = static_cast<double>(sizes.row_samples());
    const double first_sample = static_cast<double>(sizes.row_batch(0) - sizes.middle_batch()) *
                                static_cast<double>(sizes.batch_samples);
    const auto [gain, gain_slope] = sizes.row_gain(at.doppler_cycles);
    const complex batch_step = phasor(at.doppler_cycles * static_cast<double>(sizes.batch_samples));
    const row_clock clock{ power(batch_step, sizes.middle_batch() - sizes.row_batch(0)) / gain,
                           std::conj(sizes.halves() ? batch_step * batch_step : batch_step),
                           static_cast<float>(first_sample / length),
                           static_cast<float>(step_samples / length) };
    for (size_t antenna = 0; antenna < rows.size(); ++antenna) {
        const auto [value, by_half_lag, timed] =
            read(&rows[antenna][column - taps_before], sizes.columns(), sizes.rows(), clock,
                 static_cast<float>(half_lags - static_cast<double>(column)), interpolator);
        out[antenna] = { value, 2.0 * by_half_lag,
                         timed * complex(0, -2 * pi) - value * (gain_slope / (gain * length)) };
    }
}

} // namespace gr::otfs_isac::dsp
