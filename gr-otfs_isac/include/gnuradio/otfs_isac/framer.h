#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Bits, one per byte, to delay-Doppler grids with their pilot, delay index fastest.
/// Output bursts carry the tags burst_start and burst_len. Zero bits fill an incomplete burst.
/// Message output "truth": each burst's bits, for counting errors.
class framer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<framer>;
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
