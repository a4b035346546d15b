/// \file
/// The settings of burst_capture.

#pragma once

namespace gr::otfs_isac {

/// How bursts are cut from a continuous stream.
struct capture_settings {
    /// Whether bursts are looked for by their direct path. If not, they leave at each multiple of
    /// the burst interval on the stream's own clock.
    bool acquire = false;
    /// Whether acquired bursts are only numbered by the anchor's time stamps, never by that clock.
    bool needs_stamp = false;
    int tail_samples = 256;         ///< kept after a burst; the anchor must know the same value
    double direct_delay_s = 0;      ///< of the direct path, from the geometry
    double max_clock_error_ppm = 5; ///< against the anchor's clock; it bounds the CFO searched
};

} // namespace gr::otfs_isac
