/// \file
/// A propagation path, as given to a channel and as estimated by a receiver.

#pragma once

#include <array>
#include <complex>
#include <optional>
#include <vector>

namespace gr::otfs_isac {

/// One propagation path: r(t) = gain s(t - delay) exp(j 2 pi doppler (t - delay)).
struct path {
    double delay_s = 0;                             ///< bistatic range over the speed of light
    double doppler_hz = 0;                          ///< positive while the path gets shorter
    std::vector<std::complex<float>> gains{ 1.0F }; ///< one per antenna, or one for all
};

/// What an array measures of the unit vector u from the node toward a source.
struct bearing {
    /// The direction of a line of antennas. For other shapes it is level, and 90 degrees
    /// anticlockwise from the azimuth of u.
    std::array<double, 3> axis{};
    double cosine = 0;   ///< axis . u
    double variance = 0; ///< of the cosine
};

/// A path as a receiver found it. Its gains count time from the start of the burst.
struct path_estimate : path {
    std::array<double, 4> covariance{}; ///< of (delay_s, doppler_hz), row by row
    double snr_db = 0;                  ///< per sample and antenna
    std::optional<bearing> from{};      ///< only at a node with an array
};

} // namespace gr::otfs_isac
