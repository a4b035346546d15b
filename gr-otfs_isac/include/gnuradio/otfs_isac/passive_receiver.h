/// \file
/// The block of a passive node: joint channel estimation and data detection from the pilot.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Finds the echoes and the data of each burst, knowing only the pilot.
///
/// \par Input
/// What the node received. An item holds one complex sample per antenna.
/// \par Outputs, all optional
/// - 0: bits, one per byte.
/// - 1: the data symbols, unbiased and at unit signal power.
/// - 2: log-likelihood ratios (LLRs) as floats, positive for a 1.
/// \par Tags
/// The input needs `burst_start` and `burst_len`, and each output burst begins with them.
/// \par Messages
/// - Output `reports`: one for each burst, then an end-of-stream report.
/// - Output `map`: each burst's delay-Doppler map, as a PDU.
/// - Input `predictions`: where the fusion expects the tracks' echoes.
/// - Output `requests`: if connected, the block asks for each burst's predictions and waits.
/// - Output `link`: each burst's SNR and EVM, and its bits or, with a code, its counts of frames.
/// - Output `packets`: with a code, the PDUs that were received whole.
class passive_receiver : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<passive_receiver>;

    /// \param shape the waveform, whose `pilot_power` must be above 0
    /// \param search where and how paths are looked for
    /// \param equalizing the equalizer's method and limits
    /// \param limits when the iterations end
    /// \param node the name in its messages
    /// \param antennas complex samples in each received item, from 1 to 64
    static sptr make(const waveform& shape, const search_settings& search,
                     const equalizer_settings& equalizing, const passive_settings& limits,
                     const std::string& node, int antennas = 1);

    /// From the next burst.
    virtual void set_method(search_method method) = 0;
};

} // namespace gr::otfs_isac
