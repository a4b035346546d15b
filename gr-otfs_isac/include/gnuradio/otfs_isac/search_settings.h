#pragma once

#include <cstdint>

namespace gr::otfs_isac {

enum class search_method : std::uint8_t {
    refined, ///< off the grid, all paths jointly
    grid,    ///< the paper's grid search with successive cancellation
};

/// Where and how a receiver looks for paths.
struct search_settings {
    double min_delay_s = 0;
    double max_delay_s = 3.8e-6;
    double max_doppler_hz = 12e3;
    double false_alarm_rate = 1e-3; ///< mean number of false paths in a burst
    int max_paths = 64;
    bool feedback = true; ///< whether the tracks' predictions are used
    search_method method = search_method::refined;
    int grid_oversampling = 1; ///< grid points per bin, for search_method::grid
};

} // namespace gr::otfs_isac
