/// \file
/// The settings of a node's antenna array: its shape, its calibration, and how it is combined.

#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::otfs_isac {

/// How the antennas' signals are combined. None of these needs the array's shape.
enum class combining_method : std::uint8_t {
    mrc,  ///< maximum ratio: the noise is taken as equal and unrelated between antennas
    mvdr, ///< minimum variance, distortionless: as mmse, but the equalizer gets a single beam
    mmse, ///< minimum mean square error, with the measured covariance of interference and noise
};

/// A static path whose direction is known: the direct path, or the echo of a reflector.
struct array_reference {
    std::array<double, 3> direction{}; ///< the unit vector from the node toward its source
    double delay_s = 0;                ///< from the anchor
    bool calibrates = false;           ///< whether it sets the channels' gains, or only checks them
};

/// Vectors are x, y and height, in the site's axes.
struct array_settings {
    std::vector<std::array<double, 3>> offsets_m; ///< of each antenna; none for no bearings
    std::array<double, 3> facing{ 1, 0, 0 }; ///< the side taken, where two sides sound the same
    bool is_level = false;                   ///< whether every path arrives level
    std::optional<array_reference> reference;
};

} // namespace gr::otfs_isac
