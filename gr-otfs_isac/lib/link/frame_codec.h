// The link layer of one frame.

#pragma once

#include "channel_code.h"

#include <gnuradio/digital/crc.h>

#include <optional>
#include <vector>

namespace gr::otfs_isac::link {

constexpr size_t max_packet_bytes = 65535; // the header has 16 bits for the length

/// The part of a packet that one frame carries. An idle frame's packet has no bytes.
struct fragment {
    std::uint32_t sequence = 0; ///< of its packet; in an idle frame, of the next packet
    size_t packet_bytes = 0;
    size_t offset = 0;
    std::vector<std::uint8_t> bytes;
};

/// A fragment to the bits of a frame and back: header, CRC-32, code, interleaver and scrambler.
/// docs/link.md gives the format.
class frame_codec
{
public:
    explicit frame_codec(const waveform& shape);

    size_t frame_bits() const { return d_sources.size(); }
    size_t fragment_bytes() const { return d_bytes.size() - header_bytes - crc_bytes; }

    /// `frame` is the place in the burst, which chooses the scrambling.
    void encode(const fragment& part, size_t frame, std::uint8_t* bits);

    /// Nothing unless the CRC holds.
    std::optional<fragment> decode(const float* ratios, size_t frame);

private:
    static constexpr size_t header_bytes = 8;
    static constexpr size_t crc_bytes = 4;

    std::uint32_t checksum();

    std::vector<std::uint32_t> d_sources; ///< the coded bit at each place of a frame
    std::unique_ptr<channel_code> d_code;
    std::vector<std::uint8_t> d_scrambling;
    digital::crc d_crc{ 32, 0x04C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, true, true };
    std::vector<std::uint8_t> d_bytes;
    std::vector<std::uint8_t> d_data;
    std::vector<std::uint8_t> d_coded;
    std::vector<float> d_ratios;
};

} // namespace gr::otfs_isac::link
