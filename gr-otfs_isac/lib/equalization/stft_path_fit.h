// Corrects paths that are nearly right, on the cells of stft_channel's transform.
//
// This is one Gauss-Newton step. With the spectra Y and P of the received and of the sent samples,
// and the paths' gain H in each cell, a path's errors show in the sum over the cells of
//
//   conj(P exp(j 2 pi (doppler t - delay f))) (Y - H P)
//
// The sum itself gives the error of its gain, and the sums weighted by f and by t those of its
// delay and of its Doppler shift. That costs far less than a search, but finds no new path and
// states no accuracy.

#pragma once

#include "burst_equalizer.h"
#include "stft_channel.h"

namespace gr::otfs_isac::dsp {

class stft_path_fit
{
public:
    /// `band` is the occupied share of the sample rate.
    stft_path_fit(size_t burst_samples, double band);

    /// Begins a step from the paths of this channel, which must not change until it is taken.
    void begin(stft_channel& channel);

    /// Adds the spectra of one window at one antenna.
    void add(size_t window, size_t antenna, const sample* sent, const sample* received);

    /// The paths after the step. Their shifts move as far as the burst says more of them than
    /// each one's prediction does.
    std::vector<echo> corrected(const std::vector<predicted_shift>& predicted) const;

private:
    /// The sums of one path at one antenna.
    struct projection {
        std::complex<double> plain;
        std::complex<double> by_frequency;
        std::complex<double> by_time; ///< from the burst's middle
    };

    double d_burst_samples;
    double d_band;
    stft_channel* d_channel = nullptr;
    size_t d_antennas = 1;
    std::vector<projection> d_projections; ///< path after path
    double d_sent_energy = 0;
    double d_residual_energy = 0;
    samples d_products;
};

} // namespace gr::otfs_isac::dsp
