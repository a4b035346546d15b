/// \file
/// The block of an active node: delay and Doppler estimation against the known transmission.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Finds the echoes of a known transmission in each received burst.
///
/// \par Inputs
/// - 0: what the node received. An item holds one complex sample per antenna.
/// - 1: what the anchor sent, as complex samples.
/// \par Tags
/// Both inputs need `burst_start` and `burst_len`. Bursts are paired by `burst_start`.
/// \par Messages
/// - Output `reports`: one for each burst, then an end-of-stream report.
/// - Output `map`: each burst's delay-Doppler map, as a PDU.
/// - Input `predictions`: where the fusion expects the tracks' echoes.
/// - Output `requests`: if connected, the block asks for each burst's predictions and waits.
class correlation_estimator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<correlation_estimator>;

    /// \param shape the waveform
    /// \param search where and how paths are looked for
    /// \param node the name in its messages
    /// \param antennas complex samples in each received item, from 1 to 64
    static sptr make(const waveform& shape, const search_settings& search, const std::string& node,
                     int antennas = 1);

    /// From the next burst.
    virtual void set_method(search_method method) = 0;
};

} // namespace gr::otfs_isac
