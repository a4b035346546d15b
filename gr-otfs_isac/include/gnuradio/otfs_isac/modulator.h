/// \file
/// The OTFS modulator block.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Delay-Doppler grids to samples: transmit pulse, inverse Zak transform, prefix and band limit.
///
/// \par Input
/// Complex grid cells, delay index fastest, as tagged bursts or as a plain stream.
/// \par Output
/// Complex samples. The idle time between bursts is not streamed.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
class modulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<modulator>;

    /// \param shape the waveform
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
