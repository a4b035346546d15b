#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <functional>
#include <string>

namespace gr::otfs_isac {

/// Prepares bursts for a USRP: backs them off from full scale, gives each the next free multiple
/// of the burst interval on the radio's clock, and tags it with tx_sob, tx_time and tx_eob.
///
/// Message input "async_msgs": the USRP sink's. Message output "status": the counts so far.
class burst_timer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<burst_timer>;

    struct settings {
        double lead_time_s = 0.1; ///< by which a burst is handed over before it is due
        double backoff_db = 12;   ///< of the mean power; more if a peak would clip
        bool stamp = false;       ///< whether each burst is followed by its number
        int tail_samples = 256;   ///< as the nodes' captures have it
    };

    /// `clock` gives the radio's time in seconds.
    static sptr make(const waveform& shape, const settings& chosen, const std::string& node,
                     const std::function<double()>& clock);
};

} // namespace gr::otfs_isac
