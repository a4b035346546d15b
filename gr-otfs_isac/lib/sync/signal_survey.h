// Looks for the transmission where it should not be, so that a wrong set-up can be named: at a far
// delay or carrier frequency offset (CFO), with an inverted spectrum, or with other data than the
// reference's. It also measures clipping.

#pragma once

#include "path_acquisition.h"
#include "signal_health.h"

#include <gnuradio/otfs_isac/search_settings.h>

namespace gr::otfs_isac::dsp {

/// The share of samples with I or Q at the converter's limit, from a piece of the burst.
double clipped_share(const sample* values, size_t count);

class signal_survey
{
public:
    signal_survey(const waveform& shape, const search_settings& search);

    /// Call once for each burst. A set-up seldom changes, so most calls repeat the last result.
    const survey_result& operator()(const samples& reference, const samples& received,
                                    bool is_pilot);

private:
    survey_result survey(const samples& reference, const samples& received, bool is_pilot);
    std::optional<double> reference_match(const samples& reference, const samples& received,
                                          shift at) const;

    double d_sample_rate_hz;
    shift d_known_offset;
    search_span d_span;
    path_acquisition d_acquisition;
    samples d_pilot;
    int d_bursts_to_wait = 0;
    survey_result d_result;
};

} // namespace gr::otfs_isac::dsp
