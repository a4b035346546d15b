// Normalization of a burst. The noise estimate is the residual's energy over its degrees of
// freedom: A L - P (A + 1) complex values, for A antennas, L samples and P paths.

#include "observation.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <tuple>

namespace gr::otfs_isac::dsp {

namespace {

constexpr double min_noise_power = 1e-6; // -60 dB, the error of interpolating a delay

double root_mean_square(const sample* values, size_t count)
{
    // Only where single precision overflows or underflows is the slower sum needed.
    double sum = energy(values, count);
    if (!(sum > 1e-20 && sum < 1e30)) {
        sum = std::accumulate(values, values + count, 0.0, [](double so_far, sample value) {
            return so_far + std::norm(std::complex<double>(value));
        });
    }
    return std::sqrt(sum / static_cast<double>(std::max<size_t>(count, 1)));
}

double finite_scale(const sample* values, size_t count)
{
    const double scale = root_mean_square(values, count);
    if (!std::isfinite(scale)) {
        throw not_finite();
    }
    return scale > 1e-37 ? scale : 0;
}

void copy_scaled(samples& out, const sample* in, size_t count, size_t stride, double scale)
{
    const auto factor = static_cast<float>(scale > 0 ? 1 / scale : 0);
    out.resize(count);
    if (stride == 1) {
        combine(out.data(), factor, in, 0, in, count);
        return;
    }
    for (size_t n = 0; n < count; ++n) {
        out[n] = factor * in[n * stride];
    }
}

/// Copies a long signal at about unit power, and returns the amplitude that it divided out and the
/// copy's energy. Judging the power from some short pieces saves a sweep through memory.
std::optional<std::pair<double, double>> copy_at_sampled_scale(samples& out, const sample* in,
                                                               size_t count)
{
    constexpr size_t piece = 1024;
    constexpr size_t probes = 13;
    if (count < 32 * piece) {
        return {};
    }
    double sampled = 0;
    for (size_t probe = 0; probe < probes; ++probe) {
        sampled += energy(in + probe * (count / probes), piece / 2);
    }
    const double scale = std::sqrt(2 * sampled / (probes * piece));
    if (!(scale > 1e-10 && scale < 1e10)) {
        return {};
    }
    out.resize(count);
    const double sum =
        combine_and_measure(out.data(), static_cast<float>(1 / scale), in, 0, in, count);
    return std::abs(sum / static_cast<double>(count) - 1) < 0.1
               ? std::optional(std::pair(scale, sum))
               : std::nullopt;
}

} // namespace

bool all_finite(const sample* values, size_t count)
{
    return std::isfinite(root_mean_square(values, count));
}

double energy(const antenna_samples& signals)
{
    double sum = 0;
    for (const auto& signal : signals) {
        sum += energy(signal.data(), signal.size());
    }
    return sum;
}

void observation::set_reference(const sample* sent, size_t count)
{
    if (const auto copied = copy_at_sampled_scale(reference, sent, count)) {
        std::tie(reference_scale, reference_energy) = *copied;
        return;
    }
    reference_scale = finite_scale(sent, count);
    copy_scaled(reference, sent, count, 1, reference_scale);
    reference_energy = static_cast<double>(count);
}

void observation::set_received(const sample* interleaved, size_t count, size_t antennas)
{
    received.resize(antennas);
    if (const auto copied =
            antennas == 1 ? copy_at_sampled_scale(received[0], interleaved, count) : std::nullopt) {
        received_scale = copied->first;
        return;
    }
    received_scale = finite_scale(interleaved, count * antennas);
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        copy_scaled(received[antenna], interleaved + antenna, count, antennas, received_scale);
    }
}

void observation::set_received(const antenna_samples& signals)
{
    received_scale =
        std::sqrt(energy(signals) / static_cast<double>(signals.size() * signals.front().size()));
    received.resize(signals.size());
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        copy_scaled(received[antenna], signals[antenna].data(), signals[antenna].size(), 1,
                    received_scale);
    }
}

double observation::noise_power(double residual_energy, size_t paths) const
{
    const auto antennas = static_cast<double>(received.size());
    const auto length = static_cast<double>(window());
    const double freedom = antennas * length - static_cast<double>(paths) * (antennas + 1);
    return std::max(residual_energy / std::max(freedom, 1.0), min_noise_power);
}

double observation::misfit_power() const
{
    // A fractional delay has no defined phase at half the sample rate. So the model misses about
    // one sample's worth of the reference's spectral density there, which the alternating sum
    // measures. The impulse pilot has a spectral line at that frequency.
    constexpr double margin = 8; // 9 dB, as that is only an order of magnitude
    constexpr size_t piece = 2048;
    double edge_energy = 0;
    for (size_t at = 0; at < reference.size(); at += piece) {
        sample sum;
        for (size_t n = at; n + 1 < std::min(at + piece, reference.size()); n += 2) {
            sum += reference[n] - reference[n + 1];
        }
        edge_energy += std::norm(sum);
    }
    return margin * (0.5 + edge_energy / reference_energy) / static_cast<double>(window());
}

} // namespace gr::otfs_isac::dsp
