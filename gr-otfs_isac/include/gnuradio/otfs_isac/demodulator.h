/// \file
/// The OTFS demodulator block.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Samples to delay-Doppler grids: prefix removal, Zak transform and receive pulse.
///
/// \par Input
/// Tagged bursts or a plain stream. An item holds one complex sample per antenna. Samples after a
/// burst's last frame are dropped.
/// \par Output
/// Grid cells, delay index fastest. An item holds one complex value per antenna.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
class demodulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<demodulator>;

    /// \param shape the waveform
    /// \param antennas complex samples in each received item, from 1 to 64
    static sptr make(const waveform& shape, int antennas = 1);
};

} // namespace gr::otfs_isac
