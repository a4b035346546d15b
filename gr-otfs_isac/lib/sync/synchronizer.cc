// Stage 1 of a node: aligns a burst once, then corrects it against each reference.

#include "synchronizer.h"

#include "core/require.h"
#include "leading_path.h"

#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The static channel reaches this far beyond the region: the response of a path at its edge, and
// four taps for that path's own width.
constexpr long margin_lags = response_reach + 4;

} // namespace

synchronizer::synchronizer(const waveform& shape, const search_settings& search,
                           const search_region& region, size_t window, size_t antennas)
    : d_sample_rate_hz(shape.sample_rate_hz()),
      d_expects_direct_path(search.reject_static || search.sync == sync_method::direct_path),
      d_burst_samples(shape.burst_samples()),
      d_window(window),
      d_antennas(antennas),
      d_tones(shape),
      d_survey(shape, search)
{
    if (search.combining != combining_method::mrc && antennas > 1) {
        d_whitener.emplace();
    }
    if (search.sync == sync_method::shared_clock && !search.reject_static &&
        search.time_offset_s == 0 && search.frequency_offset_hz == 0) {
        return;
    }
    require(search.direct_delay_s >= search.min_delay_s &&
                search.direct_delay_s <= search.max_delay_s,
            "direct_delay_s", search.direct_delay_s, "among the delays searched");
    d_clock.emplace(shape, search, window);
    const long lags = std::lround(region.max_delay_samples - region.min_delay_samples) + 1;
    d_burst.statics = { clutter_filter(std::lround(region.min_delay_samples) - margin_lags,
                                       lags + 2 * margin_lags),
                        {},
                        {} };
}

void synchronizer::begin(const sample* received, size_t count, std::int64_t number)
{
    require(count >= d_burst_samples, "received samples", count, "at least the burst's length");
    count = std::min(count, d_clock ? d_clock->wanted_samples() : d_window);
    auto& raw = d_whitener ? d_unwhitened : uncorrected();
    raw.set_received(received, count, d_antennas);
    d_burst.health = {};
    d_burst.health.received_power = std::pow(raw.received_scale, 2);
    d_burst.health.clipped_share = clipped_share(received, count * d_antennas);
    d_number = number;
    if (d_whitener) {
        d_whitener->begin(raw);
    }
    restart();
}

void synchronizer::restart()
{
    if (d_whitener) {
        d_whitener->whiten(d_unwhitened, uncorrected());
    }
    d_is_new = true;
    d_is_aligned = d_burst.has_removed_phase_noise = false;
}

bool synchronizer::adapt_whitening(const antenna_samples& residual)
{
    const bool has_changed = d_whitener && d_whitener->adapt(residual);
    if (has_changed) {
        restart();
    }
    return has_changed;
}

void synchronizer::cancel_tones()
{
    auto& raw = uncorrected();
    double power = 0;
    for (auto& signal : raw.received) {
        // A reference with a tone of its own, as from constant data, hides any other.
        if (d_tones.find(signal) && !d_tones.find(d_burst.signals.reference)) {
            power += d_tones.cancel(signal) / static_cast<double>(d_antennas);
        }
    }
    if (power > 0) {
        const double stream_scale = raw.received_scale;
        d_burst.health.interference_power = power * std::pow(stream_scale, 2);
        raw.set_received(antenna_samples(raw.received));
        raw.received_scale *= stream_scale;
    }
}

void synchronizer::measure_direct_path(double noise_power)
{
    const auto& filter = d_burst.statics->filter;
    const auto& timing = d_burst.timing;
    auto& health = d_burst.health;
    health.direct_delay_s = health.direct_snr_db = std::nullopt;
    const echo direct = timing.follows_direct_path
                            ? d_clock->direct_path()
                            : leading_path(filter, earliest_peak(filter), noise_power).first;
    if (!timing.is_blocked && is_significant(direct, filter, noise_power)) {
        health.direct_delay_s =
            (direct.at.delay_samples - timing.excess_delay_samples) / d_sample_rate_hz;
        health.direct_snr_db = 10 * std::log10(direct.power() / noise_power);
    }
}

synchronized_burst& synchronizer::synchronize(const sample* sent, bool is_pilot)
{
    auto& signals = d_burst.signals;
    signals.set_reference(sent, d_burst_samples);
    if (std::exchange(d_is_new, false) && uncorrected().received_scale > 0) {
        cancel_tones();
        d_burst.health.survey = d_survey(signals.reference, uncorrected().received[0], is_pilot);
    }
    if (!d_clock) {
        return d_burst;
    }
    signals.received_scale = d_raw.received_scale;
    d_is_aligned = !signals.is_silent() &&
                   (d_is_aligned ||
                    d_clock->align(signals.reference, is_pilot, d_raw, d_number, signals.received));
    d_burst.lacks_direct_path = d_clock->timing().follows_direct_path && !d_is_aligned;
    if (!d_is_aligned) {
        signals.received.assign(d_antennas, samples(d_window));
        signals.received_scale = 0;
        return d_burst;
    }
    const double noise_power =
        signals.noise_power(d_correction.correct(d_burst, *d_clock, d_tones, is_pilot), 0);
    if (!std::isfinite(noise_power)) {
        throw not_finite();
    }
    d_clock->refine_origin(d_burst.statics->filter, noise_power);
    d_burst.timing = d_clock->timing();
    if (d_expects_direct_path) {
        measure_direct_path(noise_power);
    }
    return d_burst;
}

} // namespace gr::otfs_isac::dsp
