// Stage 2 of a node: clutter cancellation. Every decision about what does not move is made here.
//
// Dense clutter is removed by the least-squares filter over all delays (the extensive cancellation
// algorithm, ECA), which also removes echoes near zero Doppler. Point clutter is left in, to be
// fitted as paths beside which a slow vehicle is still seen; its places are carried from burst to
// burst. Either way, clutter leaves residue among the paths found, which screen() takes out.

#pragma once

#include "clutter_map.h"
#include "search_input.h"
#include "sync/running_median.h"
#include "sync/synchronized_burst.h"

#include <gnuradio/otfs_isac/search_settings.h>

namespace gr::otfs_isac::dsp {

/// The paths that are worth reporting.
struct screened_paths {
    std::vector<fitted_path> paths;
    shift origin; ///< what the fitted direct path shows to be left of the offsets
    double blind_doppler_cycles = 0; ///< slower echoes went with the clutter
    bool has_bearings = false;
};

class clutter_canceller
{
public:
    explicit clutter_canceller(const search_settings& search);

    bool is_dense() const { return d_is_dense; }

    /// Must precede each new burst.
    void begin();

    /// The result refers to the burst and to this object.
    search_input cancel(synchronized_burst& burst, bool is_pilot);

    /// Learns from the paths found in the result of cancel(). True if they show that points do not
    /// describe this site: the burst must then be cancelled again, as dense clutter.
    bool adapt(const synchronized_burst& burst, const fitted_paths& found, bool is_pilot);

    /// Drops the direct path and the clutter's residue, and widens the covariances by its effects.
    screened_paths screen(const synchronized_burst& burst, const fitted_paths& found) const;

    /// The clutter that cancel() removed, as paths from what was sent, for an equalizer.
    std::vector<echo> removed_paths(const synchronized_burst& burst, double noise_power) const;

    /// What a delay-Doppler map should show instead of the searched samples, if anything.
    const antenna_samples* shown(const synchronized_burst& burst) const;

private:
    bool needs_dense_clutter(const synchronized_burst& burst, const fitted_paths& found);
    fitted_path origin(const synchronized_burst& burst, const fitted_paths& found) const;

    bool d_rejects_static;
    bool d_may_become_dense;
    bool d_is_dense;
    bool d_has_precursor = false;    ///< in this burst
    int d_bursts_with_precursor = 0; ///< in a row before it
    clutter_map d_points;
    running_median d_fitted_origin; ///< the fitted direct path's delay, from where sync puts it
    std::vector<double> d_neighbour_shares; ///< of the strongest static path
    observation d_signals;                  ///< without the dense clutter
    double d_rescaling = 1;                 ///< as in the last result of cancel()
};

} // namespace gr::otfs_isac::dsp
