#pragma once

#include "channel/path_operator.h"
#include "path_acquisition.h"

#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

constexpr double max_drift = 25e-6;

/// How a node's clock differs from the anchor's during one burst.
struct clock_offset {
    double late_samples = 0; ///< at the burst's start
    double drift = 0;        ///< samples per sample
    double frequency_cycles = 0;
};

/// Puts a received burst on the anchor's clock, by the direct path or by known offsets.
class clock_aligner
{
public:
    clock_aligner(const waveform& shape, const search_settings& search, size_t window);

    /// How many samples of a burst are worth handing over.
    size_t wanted_samples() const;

    /// False if the direct path is needed and not found.
    bool align(const samples& reference, bool is_pilot, const antenna_samples& raw,
               antenna_samples& aligned);

    /// Takes out a further frequency offset or drift. Both leave the middle of the burst as it is.
    void turn(double frequency_cycles, antenna_samples& aligned);
    void stretch(double drift, antenna_samples& aligned);

    /// Notes a drift that the caller has taken out.
    void note_drift(double drift);

    const clock_offset& offset() const { return d_offset; }

    /// The aligned direct path lies on a whole sample, so all paths seem this much too late.
    double excess_delay_samples() const { return d_direct_lag - d_direct_samples; }
    long direct_lag() const { return std::lround(d_direct_lag); }

    /// How many samples at the start came before the recording did.
    size_t missing_samples() const;

private:
    bool acquire(const samples& reference, bool is_pilot, const antenna_samples& raw);
    void resample(double delay_samples, double drift, samples& signal);
    double remaining_frequency(const samples& reference, const antenna_samples& aligned) const;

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
