#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Delay-Doppler grids to the nearest bits, one per byte.
/// The optional second output has the data symbols, pilot removed, at unit mean power.
class deframer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<deframer>;
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
