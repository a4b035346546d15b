// The survey is coarse acquisition on the first antenna, repeated under each hypothesis.

#include "signal_survey.h"

#include "core/multiversioned.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// Bursts from one survey to the next. The first keeps its cost to a few percent of a short burst's
// time. The second follows a fault, so that one bad burst is soon forgotten.
constexpr int survey_every = 64;
constexpr int survey_again_after = 4;

// On each side of the direct path. A USRP's own delay is under 200 samples.
constexpr long reach_samples = 1024;

// The wide search: 20 ppm of the paper's carrier at its sample rate.
constexpr double wide_reach_cycles = 0.01;

// Half-way between data that matches the reference and data that does not.
constexpr double min_match = 0.5;

// Another hypothesis must explain this many times more. The impulse pilot alone is its own mirror.
constexpr double clearly_better = 2;

waveform first_frames(waveform shape, size_t count)
{
    shape.frames_per_burst =
        std::min(shape.frames_per_burst, static_cast<int>(count / shape.frame_samples()) + 1);
    return shape;
}

} // namespace

MULTIVERSIONED
double clipped_share(const sample* values, size_t count)
{
    // Enough to measure a share of 0.1 %, and to hold eight of the paper's pilot impulses.
    const size_t piece = std::min<size_t>(count, 2048);
    const float* first = parts(values + (count - piece) / 2);
    float lowest = 0;
    float highest = 0;
#pragma omp simd reduction(min : lowest) reduction(max : highest)
    for (size_t n = 0; n < 2 * piece; ++n) {
        lowest = first[n] < lowest ? first[n] : lowest;
        highest = first[n] > highest ? first[n] : highest;
    }
    int at_limit = 0;
#pragma omp simd reduction(+ : at_limit)
    for (size_t n = 0; n < 2 * piece; ++n) {
        at_limit += static_cast<int>(first[n] == lowest) + static_cast<int>(first[n] == highest);
    }
    // Any signal has two extremes, and a quantized one may reach each of them twice.
    constexpr int by_chance = 4;
    return at_limit > by_chance && highest > 0 && lowest < 0
               ? std::min(at_limit / static_cast<double>(piece), 1.0)
               : 0;
}

signal_survey::signal_survey(const waveform& shape, const search_settings& search)
    : d_sample_rate_hz(shape.sample_rate_hz()),
      d_known_offset{ search.time_offset_s * d_sample_rate_hz,
                      search.frequency_offset_hz / d_sample_rate_hz },
      d_span{ std::lround(search.min_delay_s * d_sample_rate_hz + d_known_offset.delay_samples) -
                  reach_samples,
              2 * reach_samples + 1, d_known_offset.doppler_cycles,
              search.max_doppler_hz / d_sample_rate_hz },
      d_acquisition(shape.burst_samples(), d_span.lags),
      d_pilot(pilot_burst(first_frames(shape, d_acquisition.piece_samples())))
{
    if (search.sync == sync_method::direct_path) {
        d_span.reach_cycles =
            std::max(d_span.reach_cycles, max_cfo_cycles(shape, search.max_clock_error_ppm));
    }
}

/// A path's gain as the reference's data shows it, over its gain as the pilot shows it.
std::optional<double> signal_survey::reference_match(const samples& reference,
                                                     const samples& received, shift at) const
{
    constexpr double min_energy = 50; // over the noise: each gain is then known to 10 %
    const size_t count = d_acquisition.piece_samples();
    samples heard(count);
    copy_window(heard, received, std::lround(at.delay_samples), count);
    rotate(heard.data(), heard.data(), count, 0, -at.doppler_cycles);
    const double pilot_energy = energy(d_pilot.data(), count);
    const auto pilot_size = dot(d_pilot.data(), reference.data(), count) / pilot_energy;
    samples data(reference.data(), reference.data() + count);
    add_scaled(data.data(), d_pilot.data(), sample(-pilot_size), count);
    const double data_energy = energy(data.data(), count);
    const double by_pilot =
        std::abs(dot(d_pilot.data(), heard.data(), count) / (pilot_energy * pilot_size));
    const double noise_power = energy(heard.data(), count) / static_cast<double>(count);
    if (!(by_pilot * by_pilot * std::min(pilot_energy * std::norm(pilot_size), data_energy) >
          min_energy * noise_power)) {
        return {};
    }
    return std::abs(dot(data.data(), heard.data(), count)) / (data_energy * by_pilot);
}

survey_result signal_survey::survey(const samples& reference, const samples& received,
                                    bool is_pilot)
{
    antenna_samples heard(
        1, samples(std::clamp<long>(d_span.first_lag + static_cast<long>(d_span.lags) +
                                        static_cast<long>(d_acquisition.piece_samples()),
                                    1, static_cast<long>(received.size()))));
    copy_window(heard[0], received, 0, heard[0].size());
    const auto share_of = [](const auto& path) { return path ? path->share : 0; };
    const auto match_of = [&](const auto& path) {
        return path && !is_pilot ? reference_match(reference, received, path->at) : std::nullopt;
    };

    survey_result result;
    auto best = d_acquisition(reference, 0, heard, d_span);
    result.reference_match = match_of(best);
    if (!best || is_pilot || result.reference_match.value_or(0) < min_match) {
        samples mirrored(reference.data(), reference.data() + d_acquisition.piece_samples());
        std::transform(mirrored.begin(), mirrored.end(), mirrored.begin(),
                       [](sample value) { return std::conj(value); });
        if (const double share = share_of(d_acquisition(mirrored, 0, heard, d_span));
            share > clearly_better * share_of(best)) {
            survey_result inverted;
            inverted.mirror_snr_db = 10 * std::log10(share / std::max(1 - share, 1e-6));
            return inverted;
        }
    }
    if (!best || result.reference_match.value_or(1) < min_match) {
        auto wide = d_span;
        wide.reach_cycles += wide_reach_cycles;
        if (const auto far = d_acquisition(reference, 0, heard, wide);
            share_of(far) > clearly_better * share_of(best)) {
            best = far;
            result.reference_match = match_of(best);
        }
    }
    if (best && !is_pilot) { // the pilot repeats, so it gives no delay
        result.strongest_delay_s =
            (best->at.delay_samples - d_known_offset.delay_samples) / d_sample_rate_hz;
    }
    // The bank is rounded up to a whole bin, and its bins are half of one over the piece.
    const double reach_cycles =
        d_span.reach_cycles + 0.5 / static_cast<double>(d_acquisition.piece_samples());
    if (const double cycles = best ? best->at.doppler_cycles - d_known_offset.doppler_cycles : 0;
        std::abs(cycles) > reach_cycles) {
        result.carrier_offset_hz = cycles * d_sample_rate_hz;
    }
    return result;
}

const survey_result& signal_survey::operator()(const samples& reference, const samples& received,
                                               bool is_pilot)
{
    if (d_bursts_to_wait-- == 0) {
        d_result = survey(reference, received, is_pilot);
        const bool is_faulty = d_result.mirror_snr_db || d_result.carrier_offset_hz ||
                               d_result.reference_match.value_or(1) < min_match;
        d_bursts_to_wait = (is_faulty ? survey_again_after : survey_every) - 1;
    }
    return d_result;
}

} // namespace gr::otfs_isac::dsp
