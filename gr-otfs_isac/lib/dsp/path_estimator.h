#pragma once

#include "ambiguity_search.h"
#include "fitted_path.h"

#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <functional>
#include <optional>

namespace gr::otfs_isac::dsp {

struct burst_estimate {
    std::vector<path_estimate> paths; ///< by rising delay
    double noise_power = 0;           ///< per sample and antenna
};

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

/// Finds the echoes of a known burst, by the chosen method, in SI units.
class path_estimator
{
public:
    path_estimator(const waveform& shape, const search_settings& search, int antennas);

    /// `sent` is one whole burst. `received` has interleaved antennas, starts when the burst
    /// leaves, and is at least as long.
    burst_estimate estimate(const sample* sent, const sample* received, size_t received_count);

    /// The map of the burst last estimated.
    delay_doppler_map map();

private:
    path_estimate in_si_units(const fitted_path& one) const;

    double d_sample_rate_hz;
    size_t d_burst_samples;
    size_t d_antennas;
    search_region d_region;
    size_t d_max_window;
    std::function<fitted_paths(const observation&)> d_method;
    search_region d_reported_region;
    std::optional<block_correlator> d_map_correlator;
    std::optional<ambiguity_search> d_mapper;
    observation d_seen;
    double d_noise_power = 1;
};

} // namespace gr::otfs_isac::dsp
