#pragma once

#include <cstdint>

namespace gr::otfs_isac {

enum class search_method : std::uint8_t {
    refined, ///< off the grid, all paths jointly
    grid,    ///< the paper's grid search with successive cancellation
};

enum class sync_method : std::uint8_t {
    shared_clock, ///< the node has the anchor's clock, but for known offsets
    direct_path,  ///< each burst's strongest path gives the time and the frequency
};

/// How what never moves is described.
enum class clutter_model : std::uint8_t {
    automatic, ///< points, until a burst shows that they do not suffice
    points,    ///< as paths, beside which a slow vehicle can still be seen
    dense,     ///< as a filter, which also holds the front ends' response
};

/// Where and how a receiver looks for paths.
struct search_settings {
    double min_delay_s = 0;
    double max_delay_s = 3.8e-6;
    double max_doppler_hz = 12e3;
    double false_alarm_rate = 1e-3; ///< mean number of false paths in a burst
    int max_paths = 64;
    int max_passes = 24; ///< of the refined search, each of which cancels what the last one found
                         /// Of so many bursts, three in a row are searched whole, and the others
                         /// only where predicted.
    int full_search_every = 1;
    bool feedback = true; ///< whether the tracks' predictions are used
    search_method method = search_method::refined;
    int grid_oversampling = 1; ///< grid points per bin, for search_method::grid
    sync_method sync = sync_method::shared_clock;
    bool reject_static = false;
    clutter_model clutter = clutter_model::automatic;
    double direct_delay_s = 0; ///< from the geometry
    double time_offset_s = 0;  ///< by which all paths seem late, as far as that is known
    double frequency_offset_hz = 0;
    double max_clock_error_ppm = 5;
};

} // namespace gr::otfs_isac
