#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Finds the echoes and the data of each burst, knowing only the pilot.
///
/// The input needs the tags burst_start and burst_len. The optional stream outputs and "link" are
/// the equalizer's, "packets" is the packet decoder's, and the other message ports are the
/// correlation estimator's.
class passive_receiver : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<passive_receiver>;
    static sptr make(const waveform& shape, const search_settings& search,
                     const equalizer_settings& equalizing, const passive_settings& limits,
                     const std::string& node, int antennas = 1);

    /// From the next burst.
    virtual void set_method(search_method method) = 0;
};

} // namespace gr::otfs_isac
