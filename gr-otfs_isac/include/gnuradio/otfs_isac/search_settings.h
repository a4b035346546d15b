/// \file
/// The settings of a node's synchronization, clutter cancellation and path search.

#pragma once

#include <gnuradio/otfs_isac/array_settings.h>

#include <cstdint>
#include <memory>

namespace gr::otfs_isac {

namespace dsp {
struct external_search;
}

/// How delay and Doppler are estimated.
enum class search_method : std::uint8_t {
    refined, ///< off the grid, all paths jointly
    grid,    ///< the paper's grid search with successive interference cancellation (SIC)
};

/// Where a node's timing and carrier frequency offset (CFO) come from.
enum class sync_method : std::uint8_t {
    shared_clock, ///< the node has the anchor's clock, but for known offsets
    direct_path,  ///< each burst's first path gives the time and the frequency
};

/// How static clutter is modelled.
enum class clutter_model : std::uint8_t {
    automatic, ///< points, until a burst shows that they do not suffice
    points,    ///< as paths, beside which a slow vehicle can still be seen
    dense,     ///< as a least-squares filter (ECA), which includes the front ends' response
};

/// Where and how a receiver looks for paths.
struct search_settings {
    double min_delay_s = 0;         ///< the earliest echo searched
    double max_delay_s = 3.8e-6;    ///< the latest; the default covers the paper's area
    double max_doppler_hz = 12e3;   ///< of either sign; the default is 60 m/s at 30 GHz
    double false_alarm_rate = 1e-3; ///< mean number of false paths in a burst
    int max_paths = 64;             ///< in one burst, up to 256
    int max_passes = 24; ///< of the refined search, each of which cancels what the last one found
    /// Of so many bursts, three are searched whole, as is each after a path without a prediction.
    int full_search_every = 1;
    bool feedback = true;                          ///< whether the tracks' predictions are used
    search_method method = search_method::refined; ///< the estimator
    int grid_oversampling = 4096;                  ///< grid points per bin, for search_method::grid
    sync_method sync = sync_method::shared_clock;  ///< the source of timing and CFO
    bool reject_static = false; ///< whether static clutter is cancelled, not reported
    clutter_model clutter = clutter_model::automatic; ///< with reject_static
    double direct_delay_s = 0;                        ///< of the direct path, from the geometry
    double time_offset_s = 0;       ///< by which all paths seem late, as far as that is known
    double frequency_offset_hz = 0; ///< the CFO, as far as that is known
    double max_clock_error_ppm = 5; ///< against the anchor's clock; it bounds the CFO searched
    combining_method combining = combining_method::mrc; ///< of the antennas
    array_settings array{};                             ///< for bearings
    /// Internal: a Python plug-in, which takes the place of `method`.
    std::shared_ptr<dsp::external_search> external{};
    /// Whether vehicles are bodies with more echoes than can be resolved. Neighbouring paths are
    /// then fitted in smaller clusters, which is quicker.
    bool extended_targets = false;
};

} // namespace gr::otfs_isac
