/// \file
/// The block that cuts bursts from a radio's continuous receive streams.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/capture_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Cuts tagged bursts from a radio's continuous streams, and drops the idle time between them.
///
/// \par Inputs
/// Complex samples, one stream for each antenna.
/// \par Outputs
/// - 0: the received bursts. An item holds one complex sample per antenna.
/// - 1, optional: `sent`, repeated for each burst, for a correlation estimator.
/// \par Tags
/// - `rx_time` on input 0 sets the stream's clock, at the start and after each overflow.
/// - `rx_rate` on input 0 must be within 1e-7 of the waveform's sample rate. With a shared
///   clock, bursts are interpolated onto the waveform's clock from these two tags.
/// - Each output burst begins with `burst_start` and `burst_len`.
/// - If live, `backlog` on a burst's last item counts the other bursts that wait for the receiver.
///   A receiver sheds effort by it.
/// \par Messages
/// Output `status`: `captured`, `dropped`, `lost_in_gaps`, `not_found` and `overflows` so far.
class burst_capture : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<burst_capture>;

    /// \param shape the waveform
    /// \param settings how bursts are found
    /// \param node the name in its messages
    /// \param antennas the number of inputs, from 1 to 64
    /// \param sent the burst that the anchor repeats; empty for no output 1
    /// \param live whether a burst that finds no room is dropped, so that the radio never waits
    static sptr make(const waveform& shape, const capture_settings& settings,
                     const std::string& node, int antennas, const std::vector<gr_complex>& sent,
                     bool live);
};

} // namespace gr::otfs_isac
