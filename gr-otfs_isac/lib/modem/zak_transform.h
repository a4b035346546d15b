// OTFS modulation and demodulation by the discrete Zak transform: an N-point DFT along the Doppler
// axis, for each of the M delay bins. OFDM shares the guards and the band limit, and has an M-point
// DFT for each of its N symbols instead.

#pragma once

#include "core/fft.h"
#include "symbol_fft.h"

#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

/// Frames between the delay-Doppler grid and time, with their pulses, guards and band limit.
class zak_transform
{
public:
    /// For demodulate(), every cell and sample is `antennas` interleaved values.
    explicit zak_transform(const waveform& shape, int antennas = 1);

    /// s[n M + l] = transmit_pulse[l] sum_k D[l, k] exp(j 2 pi n k / N) / sqrt(N), for the frames
    /// of one burst. The guards are then put in, and the band is limited. For OFDM,
    /// s[n M + l] = sum_m D[m, n] exp(j 2 pi m l / M) / sqrt(M).
    void modulate(const sample* grids, sample* burst, size_t frames);

    /// The adjoint of modulate().
    void correlate(const sample* burst, sample* grids, size_t frames);

    /// The inverse, with the receive pulse. A prefix is ignored. What arrives during the zeros is
    /// added to the start of what they guard, which makes the channel cyclic as a prefix does.
    void demodulate(const sample* burst, sample* grids, size_t frames);

    /// The power gain of the band limit, at a frequency in cycles per sample.
    double band_gain(double frequency) const;

private:
    /// One frame's forward transform. With `fold`, each guard's samples are first added to those
    /// they overlap cyclically: a prefix to the end, and a run of zeros to the start.
    void to_grid(const sample* frame, const volk::vector<float>& weights, bool fold, sample* grid);
    void weigh(const sample* in, const volk::vector<float>& weights, sample* out) const;
    void limit_band(const sample* in, sample* out, size_t count);

    bool d_has_prefix;
    size_t d_guard;   ///< values in each guard
    size_t d_guarded; ///< values from one guard to the next
    size_t d_frame_values;
    volk::vector<float> d_transmit_weights;
    volk::vector<float> d_receive_weights;
    std::vector<float> d_band_taps; ///< from the middle outward; empty for the full band
    samples d_in;
    samples d_out;
    samples d_padded;
    samples d_limited;
    fft d_to_time;
    fft d_to_doppler;
    std::optional<symbol_fft> d_to_symbols;     ///< for OFDM, in place of d_to_time
    std::optional<symbol_fft> d_to_subcarriers; ///< likewise, of d_to_doppler
};

} // namespace gr::otfs_isac::dsp
