/// \file
/// The block that decodes frames and joins them into packets.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Decodes an equalizer's log-likelihood ratios (LLRs), checks each frame's CRC, and delivers the
/// packets that are whole.
///
/// \par Input
/// LLRs as floats, positive for a 1, as tagged bursts or as a plain stream.
/// \par Messages
/// - Output `packets`: PDUs of bytes, with `node`, `time_s` and `sequence`.
/// - Output `link`: each burst's `frames`, `failed_frames`, `packets` and `lost_packets`.
class packet_decoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_decoder>;

    /// \param shape the waveform, whose `fec` must name a code
    /// \param node the name in its messages
    static sptr make(const waveform& shape, const std::string& node);
};

} // namespace gr::otfs_isac
