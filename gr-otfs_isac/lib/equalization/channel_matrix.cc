// Products with H, and its eigenvalues.
//
// The eigenvalues of H^H H are taken as the channel's power gains at points (t, f) of time and
// frequency: |sum over the paths of h exp(j 2 pi (doppler t - delay f))|^2, summed over antennas.

#include "channel_matrix.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

constexpr double least_gain = 1e-15; // only keeps a division finite

// A Fibonacci lattice, in which each point has a time and a frequency of its own. It resolves fast
// fading as well as long delays: two paths alias only if their differences in delay bins and in
// Doppler bins have a product above 200.
constexpr size_t points = 610;
constexpr size_t lattice_step = 377;

size_t frequency_index(size_t point) { return point * lattice_step % points; }

/// In cycles per sample.
double frequency_at(size_t index) { return (static_cast<double>(index) + 0.5) / points - 0.5; }

/// A path's phase at each point. From one to the next the time grows by a step, and so does the
/// frequency unless it wraps around. Several points advance at once, so that no product must wait.
void write_phases(sample* phases, shift at, double frame_samples)
{
    constexpr size_t at_once = 4;
    constexpr size_t index_step = at_once * lattice_step % points;
    const double point_cycles = at.doppler_cycles * frame_samples / points;
    const auto step = phasor(at_once * point_cycles - at.delay_samples * index_step / points);
    const std::array<sample, 2> steps{ sample(step), sample(step * phasor(at.delay_samples)) };
    for (size_t point = 0; point < at_once; ++point) {
        phases[point] = sample(phasor((static_cast<double>(point) + 0.5) * point_cycles -
                                      at.delay_samples * frequency_at(frequency_index(point))));
    }
    for (size_t point = at_once; point < points; ++point) {
        phases[point] =
            phases[point - at_once] * steps[frequency_index(point) < index_step ? 1 : 0];
    }
}

MULTIVERSIONED
void add_powers(float* sums, const sample* values, const float* weights)
{
#pragma omp simd
    for (size_t point = 0; point < points; ++point) {
        sums[point] += std::norm(values[point]) * weights[point];
    }
}

} // namespace

channel_matrix::channel_matrix(const waveform& shape)
    : d_frame_samples(shape.frame_samples()),
      d_transform(shape),
      d_burst(shape.burst_samples()),
      d_eigenvalues(shape.frames_per_burst),
      d_mean_gains(shape.frames_per_burst, least_gain)
{
    const size_t guarded = shape.frame_cells() / shape.guards_per_frame();
    // The modulator's gain differs from sample to sample: by the pulse, and twofold for what the
    // prefix repeats. Irrational steps give the points an even choice of samples.
    for (size_t point = 0; point < points; ++point) {
        const double share = std::fmod(static_cast<double>(point) * std::sqrt(2.0), 1);
        const auto place = static_cast<size_t>(share * static_cast<double>(guarded));
        const bool sent_twice = shape.has_prefix() && place + shape.cyclic_prefix >= guarded;
        const double pulse =
            shape.transmit_pulse.empty() ? 1 : shape.transmit_pulse[place % shape.delay_bins];
        d_modulator_gains.push_back(
            static_cast<float>((sent_twice ? 2 : 1) * pulse * pulse *
                               d_transform.band_gain(frequency_at(frequency_index(point)))));
    }
}

void channel_matrix::set_paths(const std::vector<echo>& paths, size_t window)
{
    constexpr double slack_samples = 32; // so that the next burst's paths fit too
    double earliest = 0;
    double latest = 0;
    for (const auto& one : paths) {
        earliest = std::min(earliest, one.at.delay_samples);
        latest = std::max(latest, one.at.delay_samples);
    }
    if (!d_operator || !d_operator->covers(window, earliest) ||
        !d_operator->covers(window, latest)) {
        d_operator.emplace(
            window, earliest - slack_samples,
            std::max(latest + slack_samples, static_cast<double>(window - d_burst.size())));
    }
    d_operator_has_paths = false;
    sample_eigenvalues(paths);
    d_paths = paths;
    d_sizes.reset();
    d_uses_batches = false;
}

/// It gets the paths when first needed, since the batch model often serves alone.
path_operator& channel_matrix::exact()
{
    if (!std::exchange(d_operator_has_paths, true)) {
        d_operator->set_paths(d_paths);
    }
    return *d_operator;
}

bool channel_matrix::allow_error(double power)
{
    if (!d_sizes) {
        // Shorter batches than a search has, and more room for the tails.
        constexpr double tail_samples = 24;
        search_region region{ HUGE_VAL, -HUGE_VAL, 0 };
        for (const auto& [at, gains] : d_paths) {
            region = { std::min(region.min_delay_samples, at.delay_samples - tail_samples),
                       std::max(region.max_delay_samples, at.delay_samples + tail_samples),
                       std::max(region.max_doppler_cycles, 2 * std::abs(at.doppler_cycles)) };
        }
        d_sizes.emplace(d_burst.size(), region);
        d_batch_error_power = 0;
        for (const auto& one : d_paths) {
            d_batch_error_power += batch_channel::error_power(*d_sizes, one);
        }
    }
    const bool used_batches = std::exchange(d_uses_batches, d_batch_error_power < power);
    if (d_uses_batches && !used_batches) {
        const size_t length = d_sizes->transform_length;
        const size_t antennas = d_paths.front().gains.size();
        d_batches.set_paths(*d_sizes, d_paths);
        d_responses.resize(d_sizes->batches);
        for (size_t batch = 0; batch < d_responses.size(); ++batch) {
            d_responses[batch].resize(antennas * length);
            for (size_t antenna = 0; antenna < antennas; ++antenna) {
                d_batches.response(
                    static_cast<double>((2 * batch + 1) * d_sizes->batch_samples - 1) / 2, antenna,
                    1 / static_cast<double>(length), &d_responses[batch][antenna * length]);
            }
        }
    }
    return d_uses_batches;
}

void channel_matrix::sample_eigenvalues(const std::vector<echo>& paths)
{
    const auto frame_samples = static_cast<double>(d_frame_samples);
    // Each path's phase at the points of the first frame.
    d_phases.resize(std::max(d_phases.size(), paths.size()));
    for (size_t path = 0; path < paths.size(); ++path) {
        d_phases[path].resize(points);
        write_phases(d_phases[path].data(), paths[path].at, frame_samples);
    }
    auto& response = d_spectrum;
    response.resize(points);
    const size_t antennas = paths.empty() ? 0 : paths.front().gains.size();
    for (size_t frame = 0; frame < d_eigenvalues.size(); ++frame) {
        auto& values = d_eigenvalues[frame];
        values.assign(points, 0);
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            set_zero(response.data(), points);
            for (size_t path = 0; path < paths.size(); ++path) {
                const auto& [at, gains] = paths[path];
                const auto phase =
                    phasor(at.doppler_cycles * frame_samples * static_cast<double>(frame));
                add_scaled(response.data(), d_phases[path].data(), sample(gains[antenna] * phase),
                           points);
            }
            add_powers(values.data(), response.data(), d_modulator_gains.data());
        }
        d_mean_gains[frame] = least_gain + std::reduce(values.begin(), values.end(), 0.0) / points;
    }
}

void channel_matrix::add_product(const samples& grids, antenna_samples& sums)
{
    d_transform.modulate(grids.data(), d_burst.data(), d_eigenvalues.size());
    if (!d_uses_batches) {
        exact().set_signal(d_burst.data(), d_burst.size());
        d_operator->add_echoes(1, sums);
        return;
    }
    for (size_t batch = 0; batch < d_responses.size(); ++batch) {
        d_batches.transform(d_burst, batch, d_spectrum);
        for (size_t antenna = 0; antenna < sums.size(); ++antenna) {
            d_batches.add_echoes(batch, d_spectrum,
                                 &d_responses[batch][antenna * d_spectrum.size()], sums[antenna],
                                 sums[antenna]);
        }
    }
}

void channel_matrix::correlate(const antenna_samples& received, samples& grids)
{
    if (d_uses_batches) {
        for (size_t batch = 0; batch < d_responses.size(); ++batch) {
            d_batches.correlate(batch, received, d_responses[batch].data(), d_burst);
        }
    } else {
        exact().correlate(received, d_burst.data(), d_burst.size());
    }
    d_transform.correlate(d_burst.data(), grids.data(), d_eigenvalues.size());
}

} // namespace gr::otfs_isac::dsp
