#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// PDUs of 1 to 65535 bytes on "packets" to tagged bursts of coded bits for the framer.
///
/// Idle frames fill a burst. The block ends when its publishers have ended, or at a message
/// {end_of_stream: true}, but not before `min_bursts`. If `live`, it never waits for a packet and
/// never ends, so that sensing goes on.
class packet_encoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_encoder>;
    static sptr make(const waveform& shape, std::uint64_t min_bursts = 0, bool live = false);
};

} // namespace gr::otfs_isac
