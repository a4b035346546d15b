// Stage 1 of a node: synchronization and front-end correction.
//
// spatial_whitener nulls wideband interferers if asked to, tone_canceller notches out narrow ones,
// clock_aligner takes out the timing offset and the carrier frequency offset (CFO), and
// front_end_correction what the static channel then shows to be left. A node with a shared clock,
// no known offsets and no clutter to cancel needs only the first.

#pragma once

#include "array/combining.h"
#include "clock_aligner.h"
#include "core/detection.h"
#include "front_end_correction.h"
#include "signal_survey.h"

namespace gr::otfs_isac::dsp {

class synchronizer
{
public:
    /// `window` is how many samples hold all echoes of a burst from the region.
    synchronizer(const waveform& shape, const search_settings& search, const search_region& region,
                 size_t window, size_t antennas);

    /// Takes a burst with interleaved antennas. Throws not_finite for a sample that is not.
    void begin(const sample* received, size_t count, std::int64_t number);

    /// Corrects the burst, given what was sent or only its pilot. A further call, with better
    /// knowledge of what was sent, goes on from the last.
    synchronized_burst& synchronize(const sample* sent, bool is_pilot);

    const synchronized_burst& last() const { return d_burst; }

    /// Only at a node that combines its antennas adaptively.
    const std::optional<spatial_whitener>& whitener() const { return d_whitener; }

    /// Whitens the burst anew if this residual of it is not white. It must then be synchronized
    /// again, which the result says.
    bool adapt_whitening(const antenna_samples& residual);

private:
    observation& uncorrected() { return d_clock ? d_raw : d_burst.signals; }
    void restart();
    void cancel_tones();
    void measure_direct_path(double noise_power);

    double d_sample_rate_hz;
    bool d_expects_direct_path;
    size_t d_burst_samples;
    size_t d_window;
    size_t d_antennas;
    tone_canceller d_tones;
    signal_survey d_survey;
    std::optional<clock_aligner> d_clock;
    front_end_correction d_correction;
    observation d_raw;
    std::optional<spatial_whitener> d_whitener;
    observation d_unwhitened;
    std::int64_t d_number = 0;
    bool d_is_new = false;
    bool d_is_aligned = false;
    synchronized_burst d_burst;
};

} // namespace gr::otfs_isac::dsp
