// The two parts of the sinc, and the triangular filters that change the rate for its tails.

#include "half_sample_shift.h"

#include "core/wide_vectors.h"

#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// The window is exp(-(t / window_samples)^2). Cutting it off at twice that loses -72 dB.
constexpr double window_samples = 48;
constexpr long near_reach = 96;
constexpr size_t near_length = 1024; // the longest FFT that stays in the first-level cache
constexpr size_t hop = near_length - 2 * near_reach;

// The tails' rate is lower by this factor. The aliases are then 69 dB down.
constexpr size_t decimation = 16;

/// (-1)^n over one low-rate sample, for real and imaginary parts, times a ramp that falls or rises.
std::array<float, 2 * decimation> alternating_ramp(bool rises)
{
    std::array<float, 2 * decimation> ramp{};
    for (size_t n = 0; n < decimation; ++n) {
        const float share = static_cast<float>(n) / decimation;
        ramp[2 * n] = ramp[2 * n + 1] = (n % 2 == 0 ? 1.0F : -1.0F) * (rises ? share : 1 - share);
    }
    return ramp;
}

const auto falling = alternating_ramp(false);
const auto rising = alternating_ramp(true);

/// Shifts the band's edge to zero frequency, and writes `count` + 1 samples at the low rate.
void decimate_edge(sample* low, const sample* in, size_t count)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector sum = {};
        for (size_t at = 0; at < count; ++at) {
            vector next = {};
#pragma GCC unroll 8
            for (size_t n = 0; n < decimation; n += vector::width) {
                const auto values = vector::load(in + at * decimation + n);
                sum += values * vector::load(&falling[2 * n]);
                next += values * vector::load(&rising[2 * n]);
            }
            low[at] = sum.sum_of_samples();
            sum = next;
        }
        low[count] = sum.sum_of_samples();
    });
}

/// The adjoint of that, added to `near`.
void add_edge(sample* out, const sample* near, const sample* low, size_t count)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        for (size_t at = 0; at < count; ++at) {
            const auto first = vector::filled(low[at].real(), low[at].imag());
            const auto last = vector::filled(low[at + 1].real(), low[at + 1].imag());
#pragma GCC unroll 8
            for (size_t n = 0; n < decimation; n += vector::width) {
                const auto edge =
                    first * vector::load(&falling[2 * n]) + last * vector::load(&rising[2 * n]);
                (vector::load(near + at * decimation + n) + edge).store(out + at * decimation + n);
            }
        }
    });
}

} // namespace

half_sample_shift::fft_filter::fft_filter(size_t length)
    : response(length),
      spectrum(length),
      values(length),
      forward(length, direction::forward),
      inverse(length, direction::inverse)
{
}

void half_sample_shift::fft_filter::apply(const samples& signal, long first, bool adjoint)
{
    forward.of_window(signal, first, values, spectrum.data());
    (adjoint ? multiply_conjugate : multiply)(spectrum.data(), spectrum.data(), response.data(),
                                              spectrum.size());
    inverse(spectrum.data(), values.data());
}

half_sample_shift::half_sample_shift(size_t min_length)
    : d_length((min_length + decimation - 1) / decimation * decimation),
      d_near(near_length),
      // An eighth of zeros keeps the tails of one end away from the other.
      d_tails(fast_length(d_length / decimation * 9 / 8 + 2 * near_reach / decimation))
{
    for (long tap = -near_reach; tap < near_reach; ++tap) {
        const double time = static_cast<double>(tap) + 0.5;
        d_near.values[(tap + near_length) % near_length] = static_cast<float>(
            sinc(time) * std::exp(-std::pow(time / window_samples, 2)) / near_length);
    }
    d_near.forward(d_near.values.data(), d_near.response.data());

    // Without their alternating sign the tails are (1 - window) / (pi t), whose spectrum is
    // -j sign(f) erfc(pi window_samples |f|). The droop of both triangles is divided out.
    const size_t bins = d_tails.response.size();
    const auto period = static_cast<double>(bins * decimation);
    for (size_t bin = 1; 2 * bin < bins; ++bin) {
        const double cycles = static_cast<double>(bin) / period;
        const double droop = std::pow(sinc(cycles * decimation) / sinc(cycles), 4);
        d_tails.response[bin] = sample(phasor(cycles / 2 - 0.25) *
                                       std::erfc(pi * window_samples * cycles) / (droop * period));
        d_tails.response[bins - bin] = std::conj(d_tails.response[bin]);
    }
}

void half_sample_shift::operator()(const samples& in, samples& out, bool adjoint)
{
    auto& low = d_tails.values;
    set_zero(low.data(), low.size());
    decimate_edge(low.data(), in.data(), d_length / decimation);
    d_tails.apply(low, 0, adjoint);
    for (size_t at = 0; at < d_length; at += hop) {
        d_near.apply(in, static_cast<long>(at) - near_reach, adjoint);
        add_edge(&out[at], &d_near.values[near_reach], &low[at / decimation],
                 std::min(hop, d_length - at) / decimation);
    }
}

} // namespace gr::otfs_isac::dsp
