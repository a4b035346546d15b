#pragma once

#include "modem/frame_layout.h"
#include "regularized_solver.h"

#include <gnuradio/otfs_isac/equalizer_settings.h>

namespace gr::otfs_isac::dsp {

/// What an equalizer makes of one burst.
struct decided_burst {
    samples symbols; ///< of the data cells: unbiased, at unit signal power
    std::vector<std::uint8_t> bits;
    std::vector<float> log_likelihood_ratios; ///< positive for a 1
    double snr_db = 0;                        ///< of all echoes together, per sample and antenna
    double evm = 0;                           ///< the symbols' RMS error, as estimated
    int steps = 0;
};

/// Recovers a burst's data, given its paths.
///
/// Expectation propagation alternates two views of the symbols: the channel's (LMMSE) and the
/// constellation's (each symbol's posterior). Each hands on only what the other does not know.
class equalizer
{
public:
    equalizer(const waveform& shape, const equalizer_settings& settings);

    /// Forgets the last burst's data.
    void begin();

    /// Goes on from the data so far, with these paths. Without a noise power, it is estimated.
    /// The received samples should have a power near 1. A first look is quick, and another call
    /// must follow.
    void equalize(const antenna_samples& received, std::vector<echo> paths,
                  std::optional<double> noise_power = {}, bool is_first_look = false);

    /// Takes a frame's bits as certain.
    void set_known(size_t frame, const std::uint8_t* bits);

    /// Writes the burst as far as it is known. This holds nothing of the noise that was received,
    /// so an estimator can take it for what was sent, and its errors for more noise.
    void write_reference(sample* burst);

    /// The power that the unknown part of the data brings to an antenna.
    double unknown_power() const;

    const decided_burst& decide();

private:
    struct frame_state {
        double prior_variance = 1;
        double symbol_variance = HUGE_VAL;
        double symbol_scale = 1; ///< which shows by how much all gains are off
        bool known = false;
    };

    std::vector<double> regularizations(bool with_prior) const;
    void solve_linear();
    void propagate_expectations(const antenna_samples& received, bool is_first_look);
    void read_symbols(const std::vector<double>& mu, bool with_prior);
    /// The posterior variance per cell, and the symbols' scatter about the constellation.
    std::pair<double, double> weigh_symbols(size_t frame);
    void apply_constellation(size_t frame);

    double mean_gain(size_t frame) const { return d_solver.matrix().mean_gain(frame); }
    double mean_symbol_variance() const;

    equalizer_settings d_settings;
    frame_layout d_layout;
    size_t d_cells;
    double d_data_share; ///< of the cells
    double d_pilot_power;
    double d_tolerated_excess;
    regularized_solver d_solver;
    std::vector<frame_state> d_frames;
    samples d_symbols; ///< the channel's view
    samples d_prior;   ///< the constellation's view
    samples d_zeros;
    samples d_best;
    samples d_means;
    size_t d_antennas = 1;
    size_t d_window = 0;
    double d_noise_power = 0;
    bool d_estimates_noise = true;
    int d_steps_left = 0;
    decided_burst d_decided;
};

} // namespace gr::otfs_isac::dsp
