// The delay-Doppler map for display. A search's own maps are of the residual, and lack its paths.

#pragma once

#include "ambiguity_search.h"
#include "batch_correlator.h"

namespace gr::otfs_isac::dsp {

/// The energy of each delay and Doppler shift over the noise power, in dB, delay index fastest.
struct delay_doppler_map {
    double first_delay_s;
    double delay_step_s;
    double first_doppler_hz;
    double doppler_step_hz;
    size_t delays;
    size_t dopplers;
    std::vector<float> level_db;
};

class map_maker
{
public:
    map_maker(size_t burst_samples, const search_region& region, double sample_rate_hz);

    /// Of `signals` against the observation's reference.
    delay_doppler_map operator()(const observation& seen, const antenna_samples& signals,
                                 double noise_power);

private:
    double d_sample_rate_hz;
    batch_correlator d_correlator;
    ambiguity_search d_search;
};

} // namespace gr::otfs_isac::dsp
