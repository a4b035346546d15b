// What synchronization, a node's first stage, hands to the others.

#pragma once

#include "channel/clutter_filter.h"
#include "core/observation.h"
#include "signal_health.h"

#include <optional>

namespace gr::otfs_isac::dsp {

/// The taps on each side of a path that count as the front ends' impulse response. A choice: a
/// sinc's tail is 32 dB down there, and a filter with a transition band has decayed further.
constexpr long response_reach = 12;

/// How a node's clock differs from the anchor's during one burst.
struct clock_offset {
    double late_samples = 0;     ///< at the burst's start
    double drift = 0;            ///< the sampling clock offset, in samples per sample
    double frequency_cycles = 0; ///< the carrier frequency offset (CFO), per sample
};

/// Where the paths lie in the corrected samples.
struct burst_timing {
    bool follows_direct_path = false; ///< or else the offsets are the known ones
    clock_offset offset;              ///< what was taken out
    bool is_blocked = false;         ///< the direct path is, and other static paths stood in for it
    double direct_delay_samples = 0; ///< where it is, or would be
    long strongest_lag = 0;          ///< of the static path that was put on a whole sample
    double excess_delay_samples = 0; ///< by which all paths still seem too late
};

/// The channel of all that does not move, which the front end's faults were measured against.
struct static_fit {
    clutter_filter filter;    ///< holds the reference; later stages may fit it again
    std::vector<echo> taps;   ///< from the reference to the corrected samples
    antenna_samples residual; ///< the samples less the static echoes; for a pilot, from stage 2 on
};

/// One burst on the anchor's clock, with the faults of the node's radio taken out.
struct synchronized_burst {
    observation signals; ///< silent if the burst cannot be used
    burst_timing timing;
    std::optional<static_fit> statics; ///< only at a node that has something to correct or cancel
    signal_health health;
    bool lacks_direct_path = false;
    bool has_removed_phase_noise = false;

    bool has_statics() const { return statics && !signals.is_silent(); }
};

} // namespace gr::otfs_isac::dsp
