// Packets from the fragments that frames carry.

#pragma once

#include "frame_codec.h"

namespace gr::otfs_isac::link {

struct packet {
    std::uint32_t sequence = 0;
    std::vector<std::uint8_t> bytes;
};

/// What one burst adds to the link.
struct delivery {
    std::vector<packet> packets;
    size_t failed_frames = 0;
    size_t lost_packets = 0; ///< those whose loss this burst's sequence numbers reveal
};

/// Joins fragments into packets. A packet that lacks one is counted and never delivered.
class reassembler
{
public:
    /// Takes each frame of the next burst, with nothing for a frame that failed.
    delivery add(const std::vector<std::optional<fragment>>& frames);

private:
    std::optional<std::uint32_t> d_next; ///< the first packet neither delivered nor lost
    std::vector<std::uint8_t> d_gathered;
};

} // namespace gr::otfs_isac::link
