// Stage 1 of a node: aligns a burst once, then corrects it against each reference.

#include "synchronizer.h"

#include "core/require.h"

namespace gr::otfs_isac::dsp {

namespace {

// The static channel reaches this far beyond the region: the response of a path at its edge, and
// four taps for that path's own width.
constexpr long margin_lags = response_reach + 4;

} // namespace

synchronizer::synchronizer(const waveform& shape, const search_settings& search,
                           const search_region& region, size_t window, size_t antennas)
    : d_burst_samples(shape.burst_samples()),
      d_window(window),
      d_antennas(antennas)
{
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

void synchronizer::begin(const sample* received, size_t count)
{
    require(count >= d_burst_samples, "received samples", count, "at least the burst's length");
    if (d_clock) {
        d_raw.set_received(received, std::min(count, d_clock->wanted_samples()), d_antennas);
    } else {
        d_burst.signals.set_received(received, std::min(count, d_window), d_antennas);
    }
    d_is_aligned = d_burst.has_removed_phase_noise = false;
}

synchronized_burst& synchronizer::synchronize(const sample* sent, bool is_pilot)
{
    auto& signals = d_burst.signals;
    signals.set_reference(sent, d_burst_samples);
    if (!d_clock) {
        return d_burst;
    }
    signals.received_scale = d_raw.received_scale;
    d_is_aligned = !signals.is_silent() &&
                   (d_is_aligned ||
                    d_clock->align(signals.reference, is_pilot, d_raw.received, signals.received));
    if (d_is_aligned) {
        d_correction.correct(d_burst, *d_clock, is_pilot);
    } else {
        signals.received.assign(d_antennas, samples(d_window));
        signals.received_scale = 0;
    }
    d_burst.timing = d_clock->timing();
    d_burst.lacks_direct_path = d_burst.timing.follows_direct_path && !d_is_aligned;
    return d_burst;
}

} // namespace gr::otfs_isac::dsp
