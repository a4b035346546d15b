// What clutter cancellation, a node's second stage, hands to the search for paths.

#pragma once

#include "channel/clutter_filter.h"
#include "core/observation.h"
#include "fitted_path.h"
#include "sync/synchronized_burst.h"

#include <cmath>

namespace gr::otfs_isac::dsp {

/// The front ends' ripple gives each echo small copies at its own Doppler shift. A peak with less
/// than this share of an echo's energy, within this reach of it, is taken for such a copy.
struct ripple_mask {
    double share = 0;
    double reach_samples = 0;
};

struct search_input {
    const observation* signals = nullptr;

    /// The amplitude by which these received samples were divided, after synchronization.
    double rescaling = 1;

    /// Dense clutter, which is gone from the signals. It has taken a part of each slow path along.
    clutter_filter* nuisance = nullptr;
    ripple_mask ripple;

    /// Point clutter: the static channel that holds it, in the scale before `rescaling`, and where
    /// the last burst had its points.
    const static_fit* point_clutter = nullptr;
    fitted_paths known;

    /// A faster peak is taken for the alias of a slower one.
    double max_doppler_cycles = HUGE_VAL;

    bool wants_gain_covariances = false;

    bool has_clutter() const { return nuisance != nullptr || point_clutter != nullptr; }

    /// Turns the gain of a found path into one from what was sent to the synchronized samples.
    double gain_scale() const { return rescaling / signals->reference_scale; }
};

} // namespace gr::otfs_isac::dsp
