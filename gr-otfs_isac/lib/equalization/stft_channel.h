// A channel as one gain for each cell of a short-time Fourier transform (STFT).
//
// The transform has sine windows that overlap by half, so the same windows also invert it. An echo
// that is shifted by little against a window multiplies the cell at (t, f) by
// gain exp(j 2 pi (doppler t - delay f)). What it moves into other cells is this model's error.

#pragma once

#include "core/shift.h"
#include "core/vector_ops.h"

namespace gr::otfs_isac::dsp {

class stft_channel
{
public:
    /// Chooses the window that suits these paths best. There must be at least one.
    void set_paths(const std::vector<echo>& paths, size_t burst_samples);

    size_t window_samples() const { return d_length; }

    /// The received windows are this much later than the sent ones: the paths' mean delay.
    long lag_samples() const { return d_lag; }

    /// The share of the echoes' power that leaves its cell.
    double error_share() const { return d_error_share; }

    /// Writes an antenna's gains in FFT order, for the window around this time of sending.
    void response(double time_samples, size_t antenna, sample* out) const;

private:
    void choose_window(const std::vector<echo>& paths, size_t burst_samples);

    size_t d_length = 0;
    long d_lag = 0;
    double d_error_share = 0;
    antenna_samples d_static_response; ///< of the paths without a Doppler shift, summed once
    std::vector<echo> d_moving;        ///< the others
    std::vector<samples> d_ramps;      ///< each one's delay, as a phase over the spectrum
    samples d_flat;                    ///< ones
};

} // namespace gr::otfs_isac::dsp
