// Iterative joint channel estimation and data detection, from a superimposed pilot.

#pragma once

#include "equalization/burst_equalizer.h"
#include "estimation/path_estimator.h"
#include "frame_codec.h"

namespace gr::otfs_isac::link {

/// Recovers a burst's data and paths together, from the pilot alone.
///
/// A round equalizes with the paths so far, decodes, and estimates the paths anew from what is
/// then known of the data. This is one node's part of the paper's Algorithm 3.
class passive_receiver
{
public:
    passive_receiver(const waveform& shape, const search_settings& search,
                     const equalizer_settings& equalizing, const passive_settings& limits,
                     int antennas);

    /// Estimates from the pilot, then runs rounds until the paths settle.
    void receive(const dsp::sample* received, size_t count,
                 const std::vector<path_estimate>& predicted, std::int64_t number = 0);

    /// One more round, on the channel that these tracks imply. False once that changes nothing.
    bool revise(const std::vector<path_estimate>& tracked);

    /// Whether every frame has passed its CRC, or without a code, whether the decisions are sure.
    /// No further round can then add anything.
    bool knows_all_data() const;

    const dsp::burst_estimate& paths() const { return d_paths; }
    const dsp::decided_burst& data() { return d_equalizer->decide(); }
    const std::vector<std::optional<fragment>>& frames() const { return d_frames; }
    void set_method(search_method method) { d_estimator.set_method(method); }
    void set_effort(dsp::node_effort effort);
    int rounds() const { return d_rounds; }
    dsp::delay_doppler_map map() { return d_estimator.map(); }

private:
    bool start_from_tracks();
    bool equalize_by_static_taps(const dsp::synchronized_burst& burst);
    void equalize(std::vector<dsp::echo> paths, bool is_coarse);
    bool run_round(const dsp::fitted_paths& channel);
    bool finish_round(bool has_paths, bool was_coarse);
    double reference_change() const;
    bool decode_frames();
    bool has_moved(const dsp::fitted_paths& after) const;

    passive_settings d_limits;
    bool d_forms_one_beam;
    bool d_expects_direct_path;
    size_t d_pilot_period;
    bool d_may_start_from_tracks;
    dsp::path_estimator d_estimator;
    std::unique_ptr<dsp::burst_equalizer> d_equalizer;
    std::optional<frame_codec> d_codec;
    dsp::samples d_pilot;
    dsp::samples d_reference; ///< against which the paths were last estimated
    dsp::samples d_next_reference;
    std::vector<dsp::echo> d_channel; ///< of the last search, or as fitted from the tracks
    dsp::burst_estimate d_paths;
    std::vector<std::optional<fragment>> d_frames; ///< empty without a code
    int d_max_rounds;                              ///< at the present effort
    double d_last_noise_power = 0;                 ///< of the last search
    int d_rounds = 0;
    bool d_has_searched_data = false; ///< whether d_reference is of this burst
    bool d_is_certain = false;
};

} // namespace gr::otfs_isac::link
