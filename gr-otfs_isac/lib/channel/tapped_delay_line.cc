// Chooses the segments and their nodes, and filters one segment after another.

#include "tapped_delay_line.h"

#include "core/multiversioned.h"
#include "fractional_delay.h"

#include <cmath>
#include <tuple>

namespace gr::otfs_isac::dsp {

namespace {

constexpr double max_error = 2e-4; // of the polynomial: -74 dB, at the fastest path
constexpr size_t max_nodes = 8;
constexpr size_t min_fft_length = 512;
constexpr double paths_for_a_node = 10; // that path_operator applies in the same time, as measured

struct segmenting {
    double latest = 0;  ///< the delay of the first tap, in whole samples
    size_t span = 0;    ///< the number of taps on whole samples, and on half samples
    size_t length = 0;  ///< of the FFT
    size_t outputs = 0; ///< of one segment
    size_t nodes = 1;
    double walk_samples = 0; ///< the most that a delay migrates in a segment

    segmenting(const std::vector<echo>& echoes, range_migration migration, size_t count)
    {
        double earliest = HUGE_VAL;
        double fastest_cycles = 0;
        for (const auto& one : echoes) {
            for (const double at : { 0.0, static_cast<double>(count) }) {
                const double delay = one.at.delay_samples + migration.drift(one.at.doppler_cycles) *
                                                                (at - migration.reference_sample);
                earliest = std::min(earliest, delay);
                latest = std::max(latest, delay);
            }
            fastest_cycles = std::max(fastest_cycles, std::abs(one.at.doppler_cycles));
        }
        latest = std::ceil(latest) + 2;
        span = static_cast<size_t>(latest - earliest) + path_operator::taps;
        for (length = min_fft_length; length < 4 * span;) {
            length *= 2;
        }
        outputs = (length - span) / 16 * 16; // keeps every segment aligned
        walk_samples = std::abs(migration.drift(fastest_cycles)) * static_cast<double>(outputs);
        // Through K nodes, exp(j a u) for |u| < 1 errs by 2 (a / 2)^K / K! at most.
        const double radians = pi * fastest_cycles * static_cast<double>(outputs);
        for (double error = radians; error > max_error && nodes <= max_nodes;) {
            error *= radians / 2 / static_cast<double>(++nodes);
        }
    }

    /// In samples from a segment's first output.
    double node_time(size_t node) const
    {
        const double angle = pi * (static_cast<double>(node) + 0.5) / static_cast<double>(nodes);
        return static_cast<double>(outputs - 1) * (1 - std::cos(angle)) / 2;
    }

    /// A node's Lagrange polynomial at each output, with the inverse FFT's scale.
    std::vector<float> node_weights(size_t node) const
    {
        std::vector<float> weights(outputs, 1 / static_cast<float>(length));
        for (size_t other = 0; other < nodes; ++other) {
            const double zero = node_time(other);
            const double apart = node_time(node) - zero;
            for (size_t n = 0; other != node && n < outputs; ++n) {
                weights[n] *= static_cast<float>((static_cast<double>(n) - zero) / apart);
            }
        }
        return weights;
    }
};

/// A path as the filter has it, in the current segment.
struct tapped_path {
    double delay_samples = HUGE_VAL; ///< for which the taps are
    size_t first_tap = 0;
    path_operator::tap_set weights{};
    std::array<std::complex<double>, max_nodes> phasors; ///< its Doppler phase at each node
    std::complex<double> segment_rotation;
};

MULTIVERSIONED
void sum_of_products(sample* out, const sample* a, const sample* b, const sample* c,
                     const sample* d, size_t count)
{
    for (size_t n = 0; n < count; ++n) {
        out[n] = a[n] * b[n] + c[n] * d[n];
    }
}

MULTIVERSIONED
void add_weighted(sample* sum, const sample* values, const float* weights, size_t count)
{
    for (size_t n = 0; n < count; ++n) {
        sum[n] += weights[n] * values[n];
    }
}

class tapped_line
{
public:
    tapped_line(const segmenting& cut, const std::vector<echo>& echoes, range_migration migration)
        : d_cut(cut),
          d_echoes(&echoes),
          d_migration(migration),
          d_forward(cut.length, direction::forward),
          d_inverse(cut.length, direction::inverse),
          d_scratch(cut.length),
          d_filtered(cut.length)
    {
        d_spectra.fill(d_scratch);
        d_taps = d_responses = d_spectra;
        for (size_t node = 0; node < cut.nodes; ++node) {
            d_node_weights.push_back(cut.node_weights(node));
        }
        for (const auto& one : echoes) {
            auto& added = d_paths.emplace_back();
            const auto [delay_samples, cycles] = one.at;
            added.segment_rotation = phasor(cycles * static_cast<double>(cut.outputs));
            for (size_t node = 0; node < cut.nodes; ++node) {
                added.phasors[node] = phasor(cycles * (cut.node_time(node) - delay_samples));
            }
        }
    }

    /// `phases` is the signal at the first tap, and half a sample later.
    void add(const std::array<samples, 2>& phases, antenna_samples& sums)
    {
        const size_t count = sums.front().size();
        for (size_t at = 0; at < count; at += d_cut.outputs) {
            const size_t outputs = std::min(d_cut.outputs, count - at);
            follow_delays(static_cast<double>(2 * at + outputs) / 2);
            for (const size_t phase : { 0, 1 }) {
                d_forward.of_window(phases[phase], static_cast<long>(at), d_scratch,
                                    d_spectra[phase].data());
            }
            for (size_t node = 0; node < d_cut.nodes; ++node) {
                for (size_t antenna = 0; antenna < sums.size(); ++antenna) {
                    filter(node, antenna);
                    add_weighted(&sums[antenna][at], d_filtered.data(), d_node_weights[node].data(),
                                 outputs);
                }
                for (auto& one : d_paths) {
                    one.phasors[node] *= one.segment_rotation;
                }
            }
        }
    }

private:
    void follow_delays(double time_samples)
    {
        for (size_t path = 0; path < d_paths.size(); ++path) {
            const auto [first_delay, cycles] = (*d_echoes)[path].at;
            const double delay = first_delay + d_migration.drift(cycles) *
                                                   (time_samples - d_migration.reference_sample);
            if (auto& one = d_paths[path];
                std::abs(delay - one.delay_samples) > max_step_samples / 2) {
                one.delay_samples = delay;
                std::tie(one.first_tap, one.weights) = interpolation_taps(d_cut.latest - delay);
            }
        }
    }

    /// Leaves in d_filtered the segment through the channel as it is at one node.
    void filter(size_t node, size_t antenna)
    {
        for (auto& taps : d_taps) {
            set_zero(taps.data(), d_cut.span);
        }
        for (size_t path = 0; path < d_paths.size(); ++path) {
            const auto& one = d_paths[path];
            const sample gain((*d_echoes)[path].gains[antenna] * one.phasors[node]);
            for (const size_t phase : { 0, 1 }) {
                for (size_t tap = 0; tap < path_operator::taps; ++tap) {
                    d_taps[phase][one.first_tap + tap] += one.weights[phase][tap] * gain;
                }
            }
        }
        // The taps run forward in time, so this is a correlation and takes the inverse transform.
        for (const size_t phase : { 0, 1 }) {
            d_inverse(d_taps[phase].data(), d_responses[phase].data());
        }
        sum_of_products(d_scratch.data(), d_spectra[0].data(), d_responses[0].data(),
                        d_spectra[1].data(), d_responses[1].data(), d_cut.length);
        d_inverse(d_scratch.data(), d_filtered.data());
    }

    segmenting d_cut;
    const std::vector<echo>* d_echoes;
    range_migration d_migration;
    fft d_forward;
    fft d_inverse;
    std::vector<tapped_path> d_paths;
    std::vector<std::vector<float>> d_node_weights;
    std::array<samples, 2> d_spectra;
    std::array<samples, 2> d_taps;
    std::array<samples, 2> d_responses;
    samples d_scratch;
    samples d_filtered;
};

} // namespace

bool add_echoes_by_tapped_line(const path_operator& signal, const std::vector<echo>& echoes,
                               range_migration migration, antenna_samples& sums)
{
    const size_t count = sums.front().size();
    const auto antennas = static_cast<double>(sums.size());
    // In path_operator, a further antenna costs a quarter of what the first does.
    const double rival_cost = static_cast<double>(echoes.size()) * (3 + antennas) / 4;
    if (rival_cost < 2 * paths_for_a_node * antennas) {
        return false;
    }
    const segmenting cut(echoes, migration, count);
    if (cut.nodes > max_nodes || cut.walk_samples > max_step_samples || cut.length > count ||
        rival_cost < static_cast<double>(cut.nodes + 1) * paths_for_a_node * antennas) {
        return false;
    }
    const double earliest = cut.latest - static_cast<double>(cut.span - path_operator::taps);
    if (!signal.covers(count + 2 * path_operator::taps, cut.latest) ||
        !signal.covers(0, earliest)) {
        return false;
    }
    std::array<samples, 2> phases;
    phases.fill(samples(count + cut.span));
    signal.resample(cut.latest, 0, phases[0].data(), phases[0].size());
    signal.resample(cut.latest - 0.5, 0, phases[1].data(), phases[1].size());
    tapped_line(cut, echoes, migration).add(phases, sums);
    return true;
}

} // namespace gr::otfs_isac::dsp
