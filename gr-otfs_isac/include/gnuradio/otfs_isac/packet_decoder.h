#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// An equalizer's log-likelihood ratios to PDUs on "packets", and each burst's counts on "link".
class packet_decoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_decoder>;
    static sptr make(const waveform& shape, const std::string& node);
};

} // namespace gr::otfs_isac
