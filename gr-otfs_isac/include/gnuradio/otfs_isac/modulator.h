#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Delay-Doppler grids to samples: transmit pulse, inverse Zak transform and prefix.
/// Output bursts carry the tags burst_start and burst_len.
class modulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<modulator>;
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
