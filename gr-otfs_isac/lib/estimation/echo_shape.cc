// Tabulates the two cuts by FFT, and multiplies them.

#include "echo_shape.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Table steps to a bin. A quintic spline then errs by -100 dB. Its derivatives are exactly those of
// its values, which the fit of two close paths depends on.
constexpr size_t oversampling = 4;

constexpr size_t margin = 8; // entries before and after one period of the table

// Nearer sidelobes may be those of a band-limited or tapered spectrum.
constexpr double first_repeat_bins = 8;

// The data's random sidelobes pass this energy, over their mean, once in 5e8.
constexpr double chance_energy = 20;

using quad [[gnu::vector_size(32), gnu::aligned(8), gnu::may_alias]] = double;

/// The coefficients of the quintic B-spline's six pieces, times 120, from the highest power down.
/// Each is given twice: for a real and an imaginary part.
constexpr quad spline_pieces[6][3] = {
    { { -1, -1, 5, 5 }, { -10, -10, 10, 10 }, { -5, -5, 1, 1 } },
    { { 5, 5, -20, -20 }, { 30, 30, -20, -20 }, { 5, 5, 0, 0 } },
    { { -10, -10, 20, 20 }, { 0, 0, -20, -20 }, { 10, 10, 0, 0 } },
    { { 10, 10, 20, 20 }, { -60, -60, 20, 20 }, { 10, 10, 0, 0 } },
    { { -5, -5, -50, -50 }, { 0, 0, 50, 50 }, { 5, 5, 0, 0 } },
    { { 1, 1, 26, 26 }, { 66, 66, 26, 26 }, { 1, 1, 0, 0 } },
};

/// 120 times the spline through six coefficients, its derivative, and half of its second one.
[[gnu::always_inline]] inline std::array<complex, 3> spline(const complex* coefficients,
                                                            double fraction)
{
    const quad* wide = reinterpret_cast<const quad*>(coefficients);
    quad value = {};
    quad slope = {};
    quad bend = {};
#pragma GCC unroll 6
    for (const auto& power : spline_pieces) {
        bend = bend * fraction + slope;
        slope = slope * fraction + value;
        value = value * fraction + (power[0] * wide[0] + power[1] * wide[1] + power[2] * wide[2]);
    }
    return { complex(value[0] + value[2], value[1] + value[3]),
             complex(slope[0] + slope[2], slope[1] + slope[3]),
             complex(bend[0] + bend[2], bend[1] + bend[3]) };
}

/// std::copy converts complex numbers one at a time.
MULTIVERSIONED
void copy_widened(complex* out, const samples& in)
{
    std::copy_n(parts(in.data()), 2 * in.size(), reinterpret_cast<double*>(out));
}

MULTIVERSIONED
float highest_energy(const sample* values, size_t count)
{
    float highest = 0;
#pragma omp simd reduction(max : highest)
    for (size_t n = 0; n < count; ++n) {
        const float* own = parts(values + n);
        highest = std::max(highest, own[0] * own[0] + own[1] * own[1]);
    }
    return highest;
}

} // namespace

ambiguity_cut::ambiguity_cut(size_t reach, double period, double span)
    : d_length(fast_length(2 * oversampling * reach)),
      d_steps_per_unit(static_cast<double>(d_length) / period),
      d_span(std::min(span, period / 2)),
      d_inverse(d_length, direction::inverse),
      d_spectrum(d_length),
      d_period(d_length),
      d_table(d_length + 2 * margin)
{
    for (size_t k = 0; k <= reach; ++k) {
        d_prefilter.push_back(
            std::pow(sinc(static_cast<double>(k) / static_cast<double>(d_length)), -6) / 120);
    }
}

void ambiguity_cut::set(const std::vector<double>& weights, double chance)
{
    const size_t reach = d_prefilter.size() - 1;
    for (size_t k = 0; k <= reach; ++k) {
        d_spectrum[k] = static_cast<float>(weights[reach + k] * d_prefilter[k]);
        d_spectrum[k == 0 ? 0 : d_length - k] =
            static_cast<float>(weights[reach - k] * d_prefilter[k]);
    }
    d_inverse(d_spectrum.data(), d_period.data());
    complex* period = &d_table[margin];
    copy_widened(period, d_period);
    // f(-x) is the conjugate of f(x), which rounding must not spoil.
    period[0].imag(0);
    for (size_t step = 0; step < margin; ++step) {
        *(period - 1 - step) = std::conj(period[1 + step]);
        period[d_length + step] = period[step];
    }

    d_repeat_level = d_repeat_moment = 0;
    const double least = std::pow(chance / 120, 2);
    const auto end = static_cast<size_t>(d_span * d_steps_per_unit);
    const auto first = static_cast<size_t>(first_repeat_bins * d_steps_per_unit);
    if (first > end || highest_energy(&d_period[first], end + 1 - first) <= least) {
        return;
    }
    for (size_t step = first; step <= end; ++step) {
        if (std::norm(period[step]) > least) {
            const double level = 120 * std::sqrt(std::norm(period[step]));
            const double x = static_cast<double>(step) / d_steps_per_unit;
            if (level > chance + 1.5 / (pi * x)) {
                d_repeat_level = std::max(d_repeat_level, level);
                d_repeat_moment = std::max(d_repeat_moment, level * x);
            }
        }
    }
}

[[gnu::always_inline]] inline std::array<complex, 3> ambiguity_cut::operator()(double x) const
{
    const double steps = std::abs(x) * d_steps_per_unit;
    const auto whole = static_cast<long>(steps);
    const size_t step = static_cast<size_t>(whole) < d_length ? whole : whole % d_length;
    const auto [value, slope, bend] =
        spline(&d_table[margin + step - 2], steps - static_cast<double>(whole));
    const double sign = x < 0 ? -1 : 1;
    const double bend_scale = 2 * d_steps_per_unit * d_steps_per_unit;
    return { complex(value.real(), sign * value.imag()),
             complex(sign * slope.real(), slope.imag()) * d_steps_per_unit,
             complex(bend.real(), sign * bend.imag()) * bend_scale };
}

echo_shape::echo_shape(const batching& sizes)
    : d_burst_samples(static_cast<double>(sizes.burst_samples)),
      d_delay(sizes.own_length / 2, static_cast<double>(sizes.own_length),
              static_cast<double>(sizes.reach())),
      d_doppler(sizes.middle_batch(), d_burst_samples / static_cast<double>(sizes.batch_samples),
                static_cast<double>(sizes.batches) / 3) // the Doppler shifts searched fill that
{
}

void echo_shape::set(const own_correlation& own, bool tapers, bool lacks_static)
{
    d_lacks_static = lacks_static;
    const double chance = std::sqrt(chance_energy / d_burst_samples);
    const size_t length = own.total_spectrum.size();
    const size_t half = length / 2;
    d_weights.resize(length + 1);
    for (size_t rising = 0; rising <= length; ++rising) {
        d_weights[rising] =
            own.total_spectrum[rising < half ? rising + half : rising - half].real();
    }
    // The bin at the band's edge lies half on each side.
    d_weights.front() = d_weights.back() /= 2;
    d_noise_gain = 1;
    for (size_t bin = 0; tapers && bin < half; ++bin) {
        const double weight =
            edge_taper(static_cast<double>(bin) / static_cast<double>(length) - 0.5);
        d_noise_gain -= (1 - weight * weight) * (d_weights[bin] + d_weights[length - bin]);
        d_weights[bin] *= weight;
        d_weights[length - bin] *= weight;
    }
    d_delay.set(d_weights, chance);

    d_weights = own.shares;
    d_weights.resize(own.shares.size() / 2 * 2 + 1);
    d_doppler.set(d_weights, chance);
}

MULTIVERSIONED
echo_place echo_shape::place(shift at) const
{
    echo_place result{ at.delay_samples, at.doppler_cycles * d_burst_samples };
    if (d_lacks_static) {
        const auto mean = d_doppler(result.doppler_bins);
        result.static_part = { mean[0], mean[1] };
    }
    return result;
}

MULTIVERSIONED
with_slopes echo_shape::seen_at(const echo_place& at, const echo_place& source) const
{
    const auto delay = d_delay(at.delay_bins - source.delay_bins);
    const auto doppler = d_doppler(source.doppler_bins - at.doppler_bins);
    const complex in_time = doppler[0] - std::conj(at.static_part[0]) * source.static_part[0];
    const complex slope = -doppler[1] - std::conj(at.static_part[1]) * source.static_part[0];
    return { delay[0] * in_time, delay[1] * in_time, delay[0] * slope };
}

MULTIVERSIONED
std::array<with_slopes, 3> echo_shape::gram(const echo_place& at, const echo_place& source) const
{
    const auto delay = d_delay(at.delay_bins - source.delay_bins);
    const auto doppler = d_doppler(source.doppler_bins - at.doppler_bins);
    const auto removed = [&](size_t by_at, size_t by_source) {
        return std::conj(at.static_part[by_at]) * source.static_part[by_source];
    };
    const complex in_time = doppler[0] - removed(0, 0);
    const complex by_at = -doppler[1] - removed(1, 0);
    const complex by_source = doppler[1] - removed(0, 1);
    const complex by_both = -doppler[2] - removed(1, 1);
    return { { { delay[0] * in_time, delay[1] * in_time, delay[0] * by_at },
               { -delay[1] * in_time, -delay[2] * in_time, -delay[1] * by_at },
               { delay[0] * by_source, delay[1] * by_source, delay[0] * by_both } } };
}

} // namespace gr::otfs_isac::dsp
