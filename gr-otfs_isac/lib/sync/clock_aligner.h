// Timing and carrier frequency offset (CFO) correction: puts a burst on the anchor's clock.
//
//   aligned[n] = r(n + late + drift n) exp(-j 2 pi cfo n)
//
// With a shared clock the offsets are known. Otherwise each burst's direct path gives them: its
// delay is known from the geometry, and it has no Doppler shift. It is the first path, which need
// not be the strongest. The strongest is put on a whole sample, where one tap cancels it.

#pragma once

#include "channel/path_operator.h"
#include "first_path_tracker.h"
#include "running_median.h"
#include "synchronized_burst.h"

#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

/// The largest sampling clock offset: that of a plain crystal, 25 ppm.
constexpr double max_drift = 25e-6;

class clock_aligner
{
public:
    clock_aligner(const waveform& shape, const search_settings& search, size_t window);

    /// How many samples of a burst are worth handing over.
    size_t wanted_samples() const;

    /// False if the direct path is needed and not found. `number` counts the bursts.
    bool align(const samples& reference, bool is_pilot, const observation& raw, std::int64_t number,
               antenna_samples& aligned);

    /// Finds the direct path more finely, in the aligned burst's static channel.
    void refine_origin(const clutter_filter& statics, double noise_power);
    const echo& direct_path() const { return d_direct; }

    /// Takes out a further CFO or drift. Both leave the middle of the burst as it is.
    void remove_cfo(double frequency_cycles, antenna_samples& aligned);
    void remove_drift(double drift, antenna_samples& aligned);

    /// Notes a drift that the caller has taken out.
    void note_drift(double drift);

    /// Adds to the drift that is taken out of the next burst.
    void expect_drift(double drift) { d_timing.offset.drift += drift; }

    const burst_timing& timing() const { return d_timing; }

    /// How many samples at the start came before the recording did.
    size_t missing_samples() const;

private:
    search_span span_for(bool is_pilot) const;
    bool acquire(const samples& reference, bool is_pilot, const observation& raw,
                 std::int64_t number);
    void guess_drift(const samples& reference, const antenna_samples& raw, shift strongest);
    void resample(double delay_samples, double drift, samples& signal);
    double residual_cfo(const samples& reference, const antenna_samples& aligned) const;

    waveform d_shape;
    size_t d_window;
    double d_direct_samples; ///< from the geometry
    double d_latest_samples; ///< the end of the region
    double d_reach_cycles;
    burst_timing d_timing;
    double d_earliest_peak = 0; ///< in the aligned samples
    echo d_direct;
    running_median d_first_from_peak; ///< the direct path's delay, from the peak that it is part of
    first_path_tracker d_first_path;
    bool d_is_locked = false;
    std::optional<path_acquisition> d_search;
    std::optional<path_operator> d_resampler;
};

} // namespace gr::otfs_isac::dsp
