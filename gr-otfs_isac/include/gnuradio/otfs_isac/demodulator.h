#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Samples to delay-Doppler grids: prefix removal, Zak transform and receive pulse.
/// An item holds one value per antenna. Samples after a burst's last frame are dropped.
class demodulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<demodulator>;
    static sptr make(const waveform& shape, int antennas = 1);
};

} // namespace gr::otfs_isac
