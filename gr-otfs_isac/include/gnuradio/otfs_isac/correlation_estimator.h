#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Finds the echoes of a known transmission in each received burst.
///
/// Input 0 is what the node received, one sample per antenna in an item. Input 1 is what the
/// anchor sent. Both need the tags burst_start and burst_len; bursts are paired by burst_start.
///
/// Message output "reports": one for each burst, then an end-of-stream report.
/// Message output "map": the delay-Doppler map of each burst, as a PDU.
/// Message output "requests" and input "predictions": the way back from the fusion sink.
class correlation_estimator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<correlation_estimator>;
    static sptr make(const waveform& shape, const search_settings& search, const std::string& node,
                     int antennas = 1);

    /// From the next burst.
    virtual void set_method(search_method method) = 0;
};

} // namespace gr::otfs_isac
