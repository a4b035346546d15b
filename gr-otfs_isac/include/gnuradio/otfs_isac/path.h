/// \file
/// A propagation path, as given to a channel and as estimated by a receiver.

#pragma once

#include <array>
#include <complex>
#include <vector>

namespace gr::otfs_isac {

/// One propagation path: r(t) = gain s(t - delay) exp(j 2 pi doppler (t - delay)).
struct path {
    double delay_s = 0;                             ///< bistatic range over the speed of light
    double doppler_hz = 0;                          ///< positive while the path gets shorter
    std::vector<std::complex<float>> gains{ 1.0F }; ///< one per antenna, or one for all
};

/// A path as a receiver found it. Its gains count time from the start of the burst.
struct path_estimate : path {
    std::array<double, 4> covariance{}; ///< of (delay_s, doppler_hz), row by row
    double snr_db = 0;                  ///< per sample and antenna
};

} // namespace gr::otfs_isac
