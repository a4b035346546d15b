// Timing and carrier frequency offset (CFO) correction: puts a burst on the anchor's clock.
//
//   aligned[n] = r(n + late + drift n) exp(-j 2 pi cfo n)
//
// With a shared clock the offsets are known. Otherwise each burst's direct path gives them: its
// delay is known from the geometry, and it has no Doppler shift.

#pragma once

#include "channel/path_operator.h"
#include "path_acquisition.h"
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

    /// False if the direct path is needed and not found.
    bool align(const samples& reference, bool is_pilot, const antenna_samples& raw,
               antenna_samples& aligned);

    /// Takes out a further CFO or drift. Both leave the middle of the burst as it is.
    void remove_cfo(double frequency_cycles, antenna_samples& aligned);
    void remove_drift(double drift, antenna_samples& aligned);

    /// Notes a drift that the caller has taken out.
    void note_drift(double drift);

    burst_timing timing() const;

    /// How many samples at the start came before the recording did.
    size_t missing_samples() const;

private:
    /// The aligned direct path lies on a whole sample, so all paths seem this much too late.
    double excess_delay_samples() const { return d_direct_lag - d_direct_samples; }
    long direct_lag() const { return std::lround(d_direct_lag); }

    bool acquire(const samples& reference, bool is_pilot, const antenna_samples& raw);
    void resample(double delay_samples, double drift, samples& signal);
    double residual_cfo(const samples& reference, const antenna_samples& aligned) const;

    waveform d_shape;
    size_t d_window;
    double d_direct_samples;
    double d_direct_lag;
    double d_reach_cycles;
    clock_offset d_offset;
    bool d_is_locked = false;
    std::optional<path_acquisition> d_search;
    std::optional<path_operator> d_resampler;
};

} // namespace gr::otfs_isac::dsp
