#pragma once

#include "fft.h"

#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

/// One frame between the delay-Doppler grid and time, with its pulses and prefix.
class zak_transform
{
public:
    /// Every cell and sample is `antennas` interleaved values.
    explicit zak_transform(const waveform& shape, int antennas = 1);

    /// s[n M + l] = transmit_pulse[l] sum_k D[l, k] exp(j 2 pi n k / N) / sqrt(N), prefix first.
    void modulate(const sample* grid, sample* frame);

    /// The inverse, with the receive pulse. The prefix is ignored.
    void demodulate(const sample* frame, sample* grid);

private:
    void weigh(const sample* in, const volk::vector<float>& weights);

    size_t d_prefix;
    volk::vector<float> d_transmit_weights;
    volk::vector<float> d_receive_weights;
    samples d_in;
    samples d_out;
    fft d_to_time;
    fft d_to_doppler;
};

} // namespace gr::otfs_isac::dsp
