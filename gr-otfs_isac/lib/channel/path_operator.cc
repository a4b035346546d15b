// The fractional-delay interpolator, and the loops that apply it a piece at a time.

#include "path_operator.h"

#include "core/multiversioned.h"
#include "core/require.h"
#include "fractional_delay.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

void delay_spectrum(sample* out, const sample* in, size_t length, double delay_samples)
{
    const size_t half = length / 2;
    const double step_cycles = -delay_samples / static_cast<double>(length);
    // The bin at the band's edge lies half on each side. Given to one, it would bias the delay.
    const sample edge = in[half] * static_cast<float>(std::cos(pi * delay_samples));
    rotate(out, in, half, 0, step_cycles);
    rotate(out + half, in + half, half, delay_samples / 2, step_cycles);
    out[half] = edge;
}

namespace {

constexpr long taps = path_operator::taps;
constexpr size_t piece = path_operator::piece;

MULTIVERSIONED
void interpolate(sample* out, const sample* whole, const sample* half,
                 const path_operator::tap_set& weights, size_t count)
{
    // Clang 18 crashes on a structured binding in an OpenMP loop.
    const auto a = weights[0];
    const auto b = weights[1];
    const float* x = parts(whole);
    const float* y = parts(half);
    float* result = parts(out);
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        result[n] = (a[0] * x[n] + a[1] * x[n + 2] + a[2] * x[n + 4] + a[3] * x[n + 6]) +
                    (b[0] * y[n] + b[1] * y[n + 2] + b[2] * y[n + 4] + b[3] * y[n + 6]);
    }
}

/// The adjoint of the interpolation. `in` must reach back three samples.
MULTIVERSIONED
void spread(sample* whole, sample* half, const sample* in, const path_operator::tap_set& weights,
            size_t count)
{
    const auto a = weights[0];
    const auto b = weights[1];
    float* x = parts(whole);
    float* y = parts(half);
    const float* z = parts(in - (taps - 1));
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        x[n] += a[0] * z[n + 6] + a[1] * z[n + 4] + a[2] * z[n + 2] + a[3] * z[n];
        y[n] += b[0] * z[n + 6] + b[1] * z[n + 4] + b[2] * z[n + 2] + b[3] * z[n];
    }
}

} // namespace

path_operator::path_operator(size_t window, double min_delay_samples, double max_delay_samples)
    : d_window(window),
      d_min_delay(std::min(std::lround(min_delay_samples) - 1, 0L)),
      d_max_delay(std::max(std::lround(max_delay_samples) + 1, 0L)),
      d_lead(d_max_delay + taps),
      d_shift(d_lead + window - d_min_delay + 2 * taps)
{
    d_phases.fill(samples(d_shift.length()));
}

bool path_operator::covers(size_t window, double delay_samples) const
{
    return window <= d_window && delay_samples >= static_cast<double>(d_min_delay) &&
           delay_samples <= static_cast<double>(d_max_delay);
}

void path_operator::set_signal(const sample* signal, size_t count)
{
    auto& whole = d_phases[0];
    set_zero(whole.data(), d_lead);
    std::copy_n(signal, count, &whole[d_lead]);
    set_zero(&whole[d_lead + count], whole.size() - d_lead - count);
    d_shift(whole, d_phases[1]);
}

std::pair<size_t, path_operator::tap_set> path_operator::taps_for(double delay_samples) const
{
    require(covers(0, delay_samples), "delay in samples", delay_samples, "in the operator's range");
    return interpolation_taps(static_cast<double>(d_lead) - delay_samples);
}

void path_operator::resample(double delay_samples, double drift, sample* out, size_t count) const
{
    const auto steady =
        static_cast<size_t>(std::clamp(max_step_samples / (std::abs(drift) + 1e-12), 16.0, 2048.0));
    for (size_t at = 0; at < count; at += steady) {
        const size_t length = std::min(steady, count - at);
        const auto [first, weights] =
            taps_for(delay_samples +
                     drift * (static_cast<double>(at) + static_cast<double>(length - 1) / 2));
        interpolate(out + at, &d_phases[0][first + at], &d_phases[1][first + at], weights, length);
    }
}

void path_operator::retap(tapped_path& one, double delay_samples) const
{
    one.tapped_delay = delay_samples;
    std::tie(one.first_tap, one.weights) = taps_for(delay_samples);
}

void path_operator::add_path(const echo& one)
{
    auto& added = d_paths.emplace_back();
    added.at = one.at;
    retap(added, one.at.delay_samples);
    added.phasors.fill(1);
    rotate(added.phasors.data(), added.phasors.data(), piece, 0, one.at.doppler_cycles);
    added.piece_rotation = phasor(one.at.doppler_cycles * piece);
    for (const auto gain : one.gains) {
        added.gains.push_back(gain * phasor(-one.at.doppler_cycles * one.at.delay_samples));
    }
}

void path_operator::add_echoes(float scale, antenna_samples& sums, range_migration migration)
{
    const size_t count = sums.front().size();
    std::vector<std::complex<double>> phasors(d_paths.size(), scale);
    alignas(64) std::array<sample, piece> delayed;
    for (size_t at = 0; at < count; at += piece) {
        const size_t length = std::min(piece, count - at);
        for (size_t path = 0; path < d_paths.size(); ++path) {
            auto& one = d_paths[path];
            const double elapsed =
                static_cast<double>(2 * at + length) / 2 - migration.reference_sample;
            const double delay_samples =
                one.at.delay_samples + migration.drift(one.at.doppler_cycles) * elapsed;
            if (std::abs(delay_samples - one.tapped_delay) > max_step_samples / 2) {
                retap(one, std::clamp(delay_samples, static_cast<double>(d_min_delay),
                                      static_cast<double>(d_max_delay)));
            }
            interpolate(delayed.data(), &d_phases[0][one.first_tap + at],
                        &d_phases[1][one.first_tap + at], one.weights, length);
            multiply(delayed.data(), delayed.data(), one.phasors.data(), length);
            for (size_t antenna = 0; antenna < sums.size(); ++antenna) {
                add_scaled(&sums[antenna][at], delayed.data(),
                           sample(one.gains[antenna] * phasors[path]), length);
            }
            phasors[path] *= one.piece_rotation;
        }
    }
}

void path_operator::correlate(const antenna_samples& received, sample* out, size_t count)
{
    const size_t window = received.front().size();
    for (auto& phase : d_phases) {
        set_zero(phase.data(), phase.size());
    }
    // Each piece is preceded by the end of the last one, which the taps still reach.
    constexpr size_t kept = 8;
    alignas(64) std::array<sample, kept + piece> combined;
    for (const auto& one : d_paths) {
        combined.fill(0);
        std::complex<double> rotation = 1;
        for (size_t at = 0; at < window + taps - 1; at += piece, rotation *= one.piece_rotation) {
            std::copy_n(&combined[piece], kept, combined.begin());
            set_zero(&combined[kept], piece);
            const size_t length = std::min(piece, window - std::min(at, window));
            for (size_t antenna = 0; antenna < received.size(); ++antenna) {
                add_scaled(&combined[kept], received[antenna].data() + std::min(at, window),
                           sample(std::conj(one.gains[antenna] * rotation)), length);
            }
            multiply_conjugate(&combined[kept], &combined[kept], one.phasors.data(), length);
            spread(&d_phases[0][one.first_tap + at], &d_phases[1][one.first_tap + at],
                   &combined[kept], one.weights, std::min(piece, window + taps - 1 - at));
        }
    }
    d_shifted.resize(d_shift.length());
    d_shift(d_phases[1], d_shifted, true);
    combine(out, 1, &d_phases[0][d_lead], 1, &d_shifted[d_lead], count);
}

} // namespace gr::otfs_isac::dsp
