#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/capture_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <string>

namespace gr::otfs_isac {

/// Cuts tagged bursts from a radio's continuous streams, one input for each antenna.
///
/// The tag rx_time sets the stream's clock, at the start and after each gap. Output 0 has the
/// received bursts. The optional output 1 repeats `sent` with the same tags, for an estimator.
/// If `live`, it never holds the radio back: a burst for which there is no room is dropped.
///
/// Message output "status": the counts so far.
class burst_capture : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<burst_capture>;
    static sptr make(const waveform& shape, const capture_settings& settings,
                     const std::string& node, int antennas, const std::vector<gr_complex>& sent,
                     bool live);
};

} // namespace gr::otfs_isac
