// The equalizer: LMMSE, gradient descent, and expectation propagation (EP).
//
// EP alternates two estimates of the symbols. The LMMSE estimate uses the channel, given a Gaussian
// prior for each symbol. The posterior of each symbol then uses the constellation, and gives the
// next prior. Each step passes on only its extrinsic information: what it added to what it was
// given.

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
class equalizer
{
public:
    equalizer(const waveform& shape, const equalizer_settings& settings);

    /// Forgets the last burst's data.
    void begin();

    /// Goes on from the data so far, with these paths. Without a noise power, it is estimated.
    /// The received samples should have a power near 1. A coarse call is quick, and another call
    /// must follow.
    void equalize(const antenna_samples& received, std::vector<echo> paths,
                  std::optional<double> noise_power = {}, bool is_coarse = false);

    /// Takes a frame's bits as certain.
    void set_known(size_t frame, const std::uint8_t* bits);

    /// Writes the burst that the pilot and the symbols' priors make. Being extrinsic, it is
    /// independent of the received noise. So an estimator can take it for what was sent, and its
    /// errors for more noise.
    void write_reference(sample* burst);

    /// The power that the unknown part of the data brings to an antenna.
    double unknown_power() const;

    /// The symbols, bits and log-likelihood ratios (LLRs) so far.
    const decided_burst& decide();

private:
    static constexpr double min_variance = 1e-7; ///< about the rounding error of single precision

    struct frame_state {
        double prior_variance = 1;
        double symbol_variance = HUGE_VAL; ///< of the error in d_symbols
        double posterior_variance = 1;
        /// The same two after EP's first iteration, which is plain LMMSE. Zero before that.
        double linear_posterior_variance = 0;
        double linear_symbol_variance = 0;
        double symbol_scale = 1; ///< of d_symbols, which shows by how much all gains are off
        bool known = false;
        bool is_annealing = false; ///< whether prior_variance was kept from falling further
        bool is_trapped = false;
    };

    std::vector<double> regularizations(bool with_prior) const;
    void solve_linear();
    void read_external_symbols(const antenna_samples& received, const std::vector<echo>& paths);
    void propagate_expectations(const antenna_samples& received, bool is_coarse, bool anneals);
    bool find_trapped_frames();
    void restart_trapped_frames(const antenna_samples& received);
    void read_symbols(const std::vector<double>& mu, bool with_prior, bool anneals = false);
    /// The posterior variance per cell, and the symbols' scatter about the constellation.
    std::pair<double, double> weigh_symbols(size_t frame);
    void apply_constellation(size_t frame);
    void write_ratios(const samples& grids, size_t frame, double variance, sample* symbols,
                      float* ratios) const;
    void limit_ratios(size_t frame, float* ratios);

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
    samples d_symbols;        ///< the extrinsic LMMSE estimate
    samples d_prior;          ///< the extrinsic part of the posterior mean
    samples d_linear_symbols; ///< d_symbols after the first iteration
    std::vector<float> d_linear_ratios;
    samples d_zeros;
    samples d_scratch;
    samples d_means;
    size_t d_antennas = 1;
    size_t d_window = 0;
    double d_noise_power = 0;
    bool d_estimates_noise = true;
    int d_steps_left = 0;
    decided_burst d_decided;
};

} // namespace gr::otfs_isac::dsp
