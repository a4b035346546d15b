#pragma once

#include "clutter.h"
#include "coarse_acquisition.h"
#include "fitted_path.h"
#include "grid_search.h"
#include "map_maker.h"

#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <optional>

namespace gr::otfs_isac::dsp {

struct burst_estimate {
    std::vector<path_estimate> paths; ///< by rising delay
    double noise_power = 0;           ///< per sample and antenna
    bool lacks_direct_path = false;
    std::optional<double> time_offset_s; ///< of the node's clock, where the direct path gave them
    double frequency_offset_hz = 0;
    double blind_doppler_hz = 0; ///< slower echoes are lost in the clutter
};

/// Finds the echoes of a known burst, by the chosen method, in SI units.
class path_estimator
{
public:
    path_estimator(const waveform& shape, const search_settings& search, int antennas);

    /// Begins a burst. `received` has interleaved antennas, starts when the burst leaves, and is
    /// at least as long. `predicted` is where tracks expect their echoes. The burst's
    /// `number` decides whether it is searched elsewhere too.
    void begin(const sample* received, size_t received_count,
               const std::vector<path_estimate>& predicted = {}, std::int64_t number = 0);

    /// The paths, given one whole burst as sent. A further call, with better knowledge of what was
    /// sent, goes on from them.
    burst_estimate estimate(const sample* sent, bool is_pilot = false);

    /// Between bursts.
    void set_method(search_method method);

    /// What was received, at unit power.
    const antenna_samples& received() const
    {
        return d_conditioner ? d_conditioner->received() : d_seen.received;
    }

    /// The paths last estimated, from what was sent to received(), and the power that they leave.
    fitted_paths channel() const { return as_channel(d_found); }

    /// The same with the delays and Doppler shifts of tracks, and gains fitted to those. A path
    /// that no track explains stays where it is.
    fitted_paths reconstructed_channel(const std::vector<path_estimate>& tracked);

    /// The map of the burst last estimated.
    delay_doppler_map map();

private:
    static fitted_paths with_gains_times(fitted_paths found, double factor);
    std::vector<expected_path> in_samples(const std::vector<path_estimate>& predicted) const;
    fitted_paths as_channel(const fitted_paths& found) const;
    double gain_scale() const;
    bool condition(bool is_pilot);
    void use_dense_clutter();
    void take_conditioned();
    void search(const fitted_paths& start, bool is_pilot);
    std::vector<fitted_path> without_artefacts() const;
    path_estimate in_si_units(const fitted_path& one, shift error) const;
    burst_estimate in_si_units() const;

    search_settings d_settings;
    double d_sample_rate_hz;
    size_t d_burst_samples;
    size_t d_antennas;
    search_region d_region;
    size_t d_max_window;
    shift d_grid_step;
    sic_search d_refined;
    std::optional<coarse_acquisition> d_coarse;
    std::optional<grid_search> d_grid; ///< while it is the method
    std::optional<map_maker> d_map_maker;
    std::optional<conditioner> d_conditioner;
    clutter_memory d_clutter;
    bool d_is_dense = false;
    search_scope d_scope = search_scope::everywhere;
    std::vector<echo> d_static_taps;        ///< from what was sent, at unit power, to received()
    std::vector<double> d_neighbour_shares; ///< of the direct path
    observation d_seen;
    std::vector<expected_path> d_expected;
    fitted_paths d_found;
};

} // namespace gr::otfs_isac::dsp
