// A receiving node: from one burst's samples to its paths, in five stages. estimate() shows them.

#pragma once

#include "bearing_finder.h"
#include "clutter_canceller.h"
#include "map_maker.h"
#include "path_search.h"
#include "report.h"
#include "sync/synchronizer.h"

namespace gr::otfs_isac::dsp {

class path_estimator
{
public:
    path_estimator(const waveform& shape, const search_settings& search, int antennas);

    // The stages refer to one another's results.
    path_estimator(const path_estimator&) = delete;
    path_estimator& operator=(const path_estimator&) = delete;

    /// Begins a burst. `received` has interleaved antennas, starts when the burst leaves, and is
    /// at least as long. `predicted` is where tracks expect their echoes. The burst's
    /// `number` decides whether it is searched elsewhere too.
    void begin(const sample* received, size_t received_count,
               const std::vector<path_estimate>& predicted = {}, std::int64_t number = 0);

    /// The paths, given one whole burst as sent. A further call, with better knowledge of what was
    /// sent, goes on from them.
    burst_estimate estimate(const sample* sent, bool is_pilot = false);

    /// Only stage 1, against the pilot. estimate() must follow, unless the direct path is lacking.
    const synchronized_burst& synchronize(const sample* pilot)
    {
        return d_synchronizer.synchronize(pilot, true);
    }

    /// After that: where the tracks predict the paths, if they can be expected to know all of them.
    std::vector<expected_path> all_expected() const
    {
        return d_search.all_expected(d_synchronizer.last().timing);
    }

    /// Between bursts.
    void set_method(search_method method) { d_search.set_method(method); }
    void set_effort(node_effort effort) { d_search.set_effort(effort); }

    /// What was received, synchronized and at unit power.
    const antenna_samples& received() const { return d_synchronizer.last().signals.received; }

    /// The paths last estimated, from what was sent to received(), and the power that they leave.
    fitted_paths channel() const { return with_clutter(d_search.channel()); }

    /// The same with the delays and Doppler shifts of tracks, and gains fitted to those. A path
    /// that no track explains stays where it is.
    fitted_paths reconstructed_channel(const std::vector<path_estimate>& tracked);

    /// The map of the burst last estimated.
    delay_doppler_map map();

private:
    bool adapts_whitening(bool is_pilot);
    screened_paths with_bearings(synchronized_burst& burst, screened_paths screened);
    fitted_paths with_clutter(fitted_paths channel) const;

    waveform d_shape;
    search_region d_region;
    synchronizer d_synchronizer;
    clutter_canceller d_clutter;
    path_search d_search;
    std::optional<bearing_finder> d_bearings;
    std::optional<map_maker> d_map_maker;
};

} // namespace gr::otfs_isac::dsp
