// The equalizer: LMMSE, gradient descent, and expectation propagation (EP).
//
// EP alternates two estimates of the symbols. The LMMSE estimate uses the channel, given a Gaussian
// prior for each symbol. The posterior of each symbol then uses the constellation, and gives the
// next prior. Each step passes on only its extrinsic information: what it added to what it was
// given.

#pragma once

#include "burst_equalizer.h"
#include "regularized_solver.h"
#include "slicer.h"
#include "stft_filter.h"

namespace gr::otfs_isac::dsp {

/// The equalizer of OTFS.
class equalizer final : public burst_equalizer
{
public:
    equalizer(const waveform& shape, const equalizer_settings& settings);

    void begin() override;
    double unknown_power() const override;
    bool is_sure() const override;
    void set_noise_power(double power) override { d_noise_power = power; }

private:
    /// At this mu the filter is a matched filter to 0.1 %. A larger one would only lose precision.
    static constexpr double max_mu_over_gain = 1e3;

    // These two were chosen on random two-path and EVA channels, with 4- to 64-QAM at 10 to 35 dB.
    /// Only a frame whose LMMSE error is less flat can be trapped. Trapped ones were near 0.2.
    static constexpr double max_trapping_flatness = 0.5;
    /// When annealing, the prior's variance keeps this share of its last value, at most.
    static constexpr double annealing_share = 0.7;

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
        bool has_deep_fades = false; ///< as the one-tap filter has found at any step
        bool is_clear = false; ///< and the next, as the slicer says; only with the one-tap filter
        bool is_sure = false;
    };

    /// Means over a frame's cells, with the posterior means m and the symbols' offsets d from them.
    struct posterior_sums {
        double variance;     ///< of the posterior
        double mean_power;   ///< of |m|^2
        double cross;        ///< of Re(conj(m) d)
        double offset_power; ///< of |d|^2

        /// Of the symbols about the constellation.
        double scatter() const { return offset_power + variance; }
    };

    void equalize_scaled(const antenna_samples& received, const std::vector<echo>& paths,
                         std::optional<double> noise_power, bool is_coarse) override;
    void take_known(size_t frame, const sample* grid) override;
    const samples& extrinsic_grids() override { return d_prior; }
    double grid_scale(size_t frame) const override { return d_frames[frame].symbol_scale; }
    void write_soft_decisions() override;

    // These are in one_tap_iterations.cc.
    std::vector<echo> fit_scaled(const antenna_samples& received,
                                 const std::vector<predicted_shift>& predicted,
                                 double expected_noise_power) override;
    stft_filter& filter();
    // The next two return false if the solver must take over.
    bool begin_one_tap(const antenna_samples& received, const std::vector<echo>& paths);
    bool go_on_with_one_tap(const antenna_samples& received, const std::vector<echo>& paths);
    void take_coarse_steps(const antenna_samples& received);
    void step_one_tap(bool is_first);
    bool take_decisions(size_t frame);
    bool is_clear() const;
    bool is_annealing() const;

    void begin_call(const antenna_samples& received, bool is_coarse);
    void solve(const antenna_samples& received, const std::vector<echo>& paths,
               std::optional<double> noise_power, bool is_coarse);
    void retry_trapped_frames(const antenna_samples& received);

    std::vector<double> regularizations(bool with_prior) const;
    void solve_linear();
    void read_external_symbols(const antenna_samples& received, const std::vector<echo>& paths);
    void propagate_expectations(const antenna_samples& received, bool is_coarse, bool anneals);
    bool find_trapped_frames();
    void read_symbols(const std::vector<double>& mu, bool with_prior, bool anneals = false);
    posterior_sums weigh_symbols(size_t frame);
    void update_prior(size_t frame, bool is_iterative);
    void anneal(size_t frame, double last_variance, double error_flatness);
    void apply_constellation(size_t frame);
    const sample* data_symbols(const samples& grids, size_t frame);
    void limit_ratios(size_t frame, float* ratios);

    double mean_gain(size_t frame) const { return d_mean_gains[frame]; }
    double mean_symbol_variance() const;

    size_t d_cells;
    double d_data_share; ///< of the cells
    double d_pilot_power;
    double d_tolerated_excess;
    regularized_solver d_solver;
    std::optional<stft_filter> d_filter; ///< made for the first coarse call
    bool d_uses_one_tap = false;         ///< whether the symbols so far are that filter's
    bool d_began_coarse = false;         ///< so the paths are fitted to its own decisions
    slicer d_slicer;
    std::vector<frame_state> d_frames;
    std::vector<double> d_mean_gains; ///< of each frame's channel
    samples d_symbols;                ///< the extrinsic LMMSE estimate
    samples d_prior;                  ///< the extrinsic part of the posterior mean
    samples d_linear_symbols;         ///< d_symbols after the first iteration
    std::vector<float> d_linear_ratios;
    samples d_zeros;
    samples d_scratch;
    samples d_means;
    size_t d_antennas = 1;
    size_t d_window = 0;
    bool d_estimates_noise = true;
    int d_steps_left = 0;
};

} // namespace gr::otfs_isac::dsp
