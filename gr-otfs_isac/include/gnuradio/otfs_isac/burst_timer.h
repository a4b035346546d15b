/// \file
/// The block that schedules bursts for a radio's transmitter.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <functional>
#include <string>

namespace gr::otfs_isac {

/// Prepares bursts for a USRP: backs them off from full scale, and gives each the next free
/// multiple of the burst interval on the radio's clock.
///
/// \par Input
/// Complex samples, as tagged bursts or as a plain stream that is cut into the waveform's bursts.
/// \par Output
/// Each burst, its time stamp if there is one, and up to 64 zeros that flush the radio's filters.
/// \par Tags
/// - `burst_start`, `burst_len`, `tx_sob` and `tx_time` on a burst's first item.
/// - `tx_eob` on its last.
/// \par Messages
/// - Input `async_msgs`: the USRP sink's.
/// - Output `status`: `sent`, `skipped`, `late`, `underflows` and `sequence_errors` so far.
class burst_timer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<burst_timer>;

    /// When and how strongly bursts are sent.
    struct settings {
        double lead_time_s = 0.1; ///< by which a burst is handed over before it is due
        double backoff_db = 12;   ///< of the mean power; more if a peak would clip
        bool stamp = false;       ///< whether each burst is followed by its number
        int tail_samples = 256;   ///< as the nodes' captures have it
        /// Returns the sample rate that the radio reports. Without it, that is the waveform's.
        std::function<double()> device_rate_hz;
    };

    /// \param shape the waveform
    /// \param chosen timing and level
    /// \param node the name in its messages
    /// \param clock returns the radio's time in seconds
    static sptr make(const waveform& shape, const settings& chosen, const std::string& node,
                     const std::function<double()>& clock);
};

} // namespace gr::otfs_isac
