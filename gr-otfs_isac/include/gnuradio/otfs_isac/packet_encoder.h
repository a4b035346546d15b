/// \file
/// The block that cuts packets into frames and encodes them.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Turns packets into bursts of coded bits for the framer. Idle frames fill a burst.
///
/// The block ends when its publishers have ended, or at a message `{end_of_stream: true}`.
///
/// \par Output
/// Bits, one per byte.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
/// \par Messages
/// Input `packets`: PDUs of 1 to 65535 bytes.
class packet_encoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_encoder>;

    /// \param shape the waveform, whose `fec` must name a code
    /// \param min_bursts bursts that are sent even if the packets run out before
    /// \param live whether it never waits for a packet and never ends, so that sensing goes on
    static sptr make(const waveform& shape, std::uint64_t min_bursts = 0, bool live = false);
};

} // namespace gr::otfs_isac
