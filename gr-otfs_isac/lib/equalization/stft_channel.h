// A channel as one gain for each cell of a short-time Fourier transform (STFT).
//
// The transform has sine windows that overlap by half, so the same windows also invert it. An echo
// that is shifted by little against a window multiplies the cell at (t, f) by
// gain exp(j 2 pi (doppler t - delay f)). What it moves into other cells is this model's error.

#pragma once

#include "core/fft.h"
#include "core/shift.h"

#include <map>

namespace gr::otfs_isac::dsp {

class stft_channel
{
public:
    explicit stft_channel(size_t burst_samples) : d_burst_samples(burst_samples) {}

    /// Chooses the windows that suit these paths best. There must be at least one.
    void choose_windows(const std::vector<echo>& paths);

    /// Whether the chosen windows suit these paths nearly as well as any.
    bool suits(const std::vector<echo>& paths) const;

    /// For the chosen windows.
    void set_paths(const std::vector<echo>& paths);
    const std::vector<echo>& paths() const { return d_paths; }

    size_t window_samples() const { return d_length; }
    size_t hop_samples() const { return d_length / 2; }
    size_t windows() const { return (d_burst_samples + hop_samples() - 1) / hop_samples() + 1; }

    /// Of a window, in the time of sending.
    double middle_sample(size_t window) const
    {
        return static_cast<double>(window * hop_samples()) - 0.5;
    }

    /// The received windows are this much later than the sent ones: the paths' mean delay.
    long lag_samples() const { return d_lag; }

    /// The share of the echoes' power that leaves its cell.
    double error_share() const { return d_error_share; }

    /// Whether all windows have the same response.
    bool is_static() const { return d_others.empty(); }

    /// An antenna's gains in FFT order, until the next call.
    const sample* response(size_t window, size_t antenna);

    /// Until the next set_paths(), each of those is summed only once.
    void keep_responses();

    /// A path of unit gain has the response window_gain() times ramp().
    std::complex<double> window_gain(size_t path, size_t window) const
    {
        return d_window_gains[path * windows() + window];
    }
    const sample* ramp(size_t path);

private:
    /// A path's delay, as a phase over the spectrum.
    struct phase_ramp {
        double delay_samples = 0;
        samples values;
    };

    void transform_taps(const std::vector<size_t>& taps);

    size_t d_burst_samples;
    size_t d_length = 0;
    long d_lag = 0;
    double d_error_share = 0;
    std::vector<echo> d_paths;
    std::vector<std::complex<double>> d_window_gains; ///< path after path
    std::vector<phase_ramp> d_ramps;                  ///< made when first needed
    antenna_samples d_tap_response; ///< of the paths at whole samples without a Doppler shift
    std::vector<size_t> d_others;   ///< the indices of the other paths
    std::vector<std::pair<sample, const sample*>> d_terms; ///< their gains and ramps
    std::map<size_t, fft> d_transforms;
    samples d_response;
    samples d_kept;              ///< responses, window after window
    std::vector<bool> d_is_kept; ///< of each; empty unless they are kept
};

} // namespace gr::otfs_isac::dsp
