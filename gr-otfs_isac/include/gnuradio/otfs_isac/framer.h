/// \file
/// The block that maps bits onto delay-Doppler grids.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Maps bits to QAM symbols on delay-Doppler grids, and adds the pilot.
///
/// \par Input
/// Bits, one per byte, as tagged bursts or as a plain stream. Zero bits fill an incomplete burst.
/// \par Output
/// Complex grid cells, delay index fastest.
/// \par Tags
/// Each output burst begins with `burst_start` (uint64, its time in samples) and `burst_len` (its
/// number of items).
/// \par Messages
/// Output `truth`: each burst's bits, for counting errors.
class framer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<framer>;

    /// \param shape the waveform
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
