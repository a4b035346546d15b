// An approximate LMMSE step that needs no solver: one tap for each cell of a short-time Fourier
// transform (STFT). With the channel's gain H in a cell, and the spectra Y and P of the received
// samples and of the prior's burst,
//
//   symbols = prior + demodulate(H^H (Y - H P) / (|H|^2 + mu)) / its mean gain
//
// H^H Y and |H|^2 are kept, so a step's cost depends on neither the paths nor the antennas.

#pragma once

#include "modem/zak_transform.h"
#include "stft_path_fit.h"

#include <map>

namespace gr::otfs_isac::dsp {

class stft_filter
{
public:
    /// What the last step did to a frame.
    struct frame_response {
        double channel_gain = 0;   ///< the mean of |H|^2, with the modulator's gain
        double interference = 0;   ///< the symbols' error variance, for each unit of the prior's
        double noise_gain = 0;     ///< the same for each unit of noise power
        double error_flatness = 1; ///< as in lmmse_response
    };

    /// `pilot` is one frame's grid.
    stft_filter(const waveform& shape, samples pilot);

    /// Takes at least one path. One of the next two must follow.
    void set_paths(const std::vector<echo>& paths);
    void set_received(const antenna_samples& received);

    /// Takes what the exact echoes of the pilot and of this prior leave of the received samples.
    /// The model then errs only on the difference between the prior and the true symbols.
    void set_residual(const antenna_samples& residual, const samples& prior);

    /// Does what set_paths() and set_received() do, with paths that it fits to the pilot.
    /// Returns false if the model would leave out more than that share of their power.
    bool set_predicted(const antenna_samples& received,
                       const std::vector<predicted_shift>& predicted, double max_error_share);

    /// After that: the paths, fitted to the burst that these grids make. They include the pilot.
    std::vector<echo> fit_paths(const samples& grids,
                                const std::vector<predicted_shift>& predicted);

    /// The share of the echoes' power that the model leaves out.
    double error_share() const { return d_channel.error_share(); }

    /// Whether that is so little that a solver on the exact channel would gain little.
    bool is_nearly_exact() const { return error_share() < 0.01; }

    /// The mean of |H|^2 over the burst, summed over the antennas.
    double mean_channel_gain() const { return d_mean_channel_gain; }

    /// Writes the extrinsic estimate of the symbols. `is_unchanged` saves a transform: it says that
    /// the prior is that of set_residual(), or zero after set_received().
    void step(const samples& prior, bool is_unchanged, double mu, samples& symbols);

    const frame_response& response(size_t frame) const { return d_responses[frame]; }

    /// From what the last step left unexplained.
    double noise_power() const { return d_noise_power; }

private:
    /// What depends only on the window's length.
    struct transforms {
        transforms(const waveform& shape, size_t length);
        fft forward;
        fft inverse;
        volk::vector<float> window;     ///< each weight twice, for a sample's two parts
        volk::vector<float> band_gains; ///< of the band limit's amplitude; empty without one
        samples pilot_spectra;          ///< made when first needed
    };

    /// Sums over one window's cells, with g = |H|^2.
    struct window_sums {
        double channel_gain = 0; ///< of g
        double gain = 0;         ///< of g / (g + mu)
        double gain_square = 0;
        double noise_gain = 0; ///< of g / (g + mu)^2
    };

    size_t length() const { return d_channel.window_samples(); }
    size_t hop() const { return d_channel.hop_samples(); }
    size_t windows() const { return d_channel.windows(); }
    void choose_windows(const std::vector<echo>& paths);
    double overlap(size_t window, double from, double until) const;
    void transform_received(const samples& received, size_t window, sample* spectrum);
    void keep_spectra(const antenna_samples& received);
    sample* kept_spectrum(size_t window, size_t antenna)
    {
        return &d_kept_spectra[(window * d_antennas + antenna) * length()];
    }
    float* power_gains(size_t window)
    {
        return &d_power_gains[d_channel.is_static() ? 0 : window * length()];
    }
    const sample* within_band(const sample* spectrum, sample* scratch) const;
    void add_to_fit(size_t window, const sample* sent);
    void match(const antenna_samples& received, bool is_kept);
    template <typename Grids>
    void modulate(Grids grid_at);
    const samples& pilot_spectra();
    void transform_sent(size_t window, sample* spectrum);
    void filter_windows(bool is_unchanged, double mu);
    void demodulate(const samples& prior, samples& symbols);

    waveform d_shape;
    zak_transform d_modem; ///< without the band limit, which counts as part of the channel
    samples d_pilot;
    volk::vector<float> d_modulator_gains; ///< of the power, at each sample of a frame
    volk::vector<float> d_cell_shares;     ///< 1/2 for a sample that is sent twice, 0 in a gap
    double d_mean_modulator_gain = 0;
    stft_channel d_channel;
    stft_path_fit d_fit;
    std::map<size_t, transforms> d_by_length;
    transforms* d_transforms = nullptr;

    samples d_kept_spectra;            ///< Y, for the fit of predicted paths only
    samples d_matched;                 ///< H^H Y, window after window
    volk::vector<float> d_power_gains; ///< |H|^2, likewise unless it is static
    double d_energy = 0;               ///< of Y
    double d_covered_samples = 0;      ///< of each antenna, under the windows
    double d_mean_channel_gain = 0;
    size_t d_antennas = 1;
    samples d_origin; ///< the prior that Y is the residual of; empty if Y still holds the pilot

    std::vector<window_sums> d_sums;
    std::vector<frame_response> d_responses;
    double d_mean_gain = 0; ///< of g / (g + mu), over the burst
    double d_noise_power = 0;
    samples d_sent; ///< a burst, with zeros for one hop before it and up to the last window's end
    samples d_filtered; ///< laid out likewise
    volk::vector<float> d_weights;
    samples d_grid;
    samples d_piece;
    samples d_spectrum;
    samples d_response;
};

} // namespace gr::otfs_isac::dsp
