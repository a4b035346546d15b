// Stage 1 of a node: synchronization and front-end correction.
//
// clock_aligner takes out the timing offset and the carrier frequency offset (CFO), and
// front_end_correction what the static channel then shows to be left. A node with a shared clock,
// no known offsets and no clutter to cancel needs neither, and its samples are only scaled.

#pragma once

#include "clock_aligner.h"
#include "core/detection.h"
#include "front_end_correction.h"

namespace gr::otfs_isac::dsp {

class synchronizer
{
public:
    /// `window` is how many samples hold all echoes of a burst from the region.
    synchronizer(const waveform& shape, const search_settings& search, const search_region& region,
                 size_t window, size_t antennas);

    /// Takes a burst with interleaved antennas. Throws not_finite for a sample that is not.
    void begin(const sample* received, size_t count);

    /// Corrects the burst, given what was sent or only its pilot. A further call, with better
    /// knowledge of what was sent, goes on from the last.
    synchronized_burst& synchronize(const sample* sent, bool is_pilot);

    const synchronized_burst& last() const { return d_burst; }

private:
    size_t d_burst_samples;
    size_t d_window;
    size_t d_antennas;
    std::optional<clock_aligner> d_clock;
    front_end_correction d_correction;
    observation d_raw;
    bool d_is_aligned = false;
    synchronized_burst d_burst;
};

} // namespace gr::otfs_isac::dsp
