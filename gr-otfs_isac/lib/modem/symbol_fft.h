// The DFT of each OFDM symbol in a run of them.

#pragma once

#include "core/fft.h"

namespace gr::otfs_isac::dsp {

/// Unscaled transforms between a symbol's samples and its subcarriers, with DC first.
class symbol_fft
{
public:
    /// Every sample and subcarrier is `antennas` interleaved values.
    symbol_fft(size_t subcarriers, direction way, size_t antennas = 1)
        : d_fft(subcarriers, way, antennas),
          d_in(subcarriers * antennas),
          d_out(d_in.size())
    {
    }

    /// Transforms `count` values, a whole number of symbols. The buffers need no alignment.
    void operator()(const sample* in, sample* out, size_t count)
    {
        for (size_t at = 0; at < count; at += d_in.size()) {
            std::copy_n(in + at, d_in.size(), d_in.data());
            d_fft(d_in.data(), d_out.data());
            std::copy(d_out.begin(), d_out.end(), out + at);
        }
    }

private:
    fft d_fft;
    samples d_in;
    samples d_out;
};

} // namespace gr::otfs_isac::dsp
