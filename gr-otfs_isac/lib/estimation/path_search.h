// Stages 3 and 4 of a node, by the chosen method: sic_search, or the paper's grid_search.
//
// This decides where the search starts and how far it looks, from the tracks' predictions, the
// known clutter, and the paths that an earlier reference gave for the same burst.

#pragma once

#include "effort.h"
#include "grid_search.h"
#include "sic_search.h"
#include "sync/synchronized_burst.h"

#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/search_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

class path_search
{
public:
    path_search(const waveform& shape, const search_settings& search, const search_region& region,
                size_t max_window, size_t antennas, bool has_point_clutter);

    void set_method(search_method method);
    void set_effort(node_effort effort);

    /// Forgets the last burst's paths.
    void begin(const std::vector<path_estimate>& predicted, std::int64_t number);

    /// Where the tracks predict this burst's paths. It is empty unless a search would start from
    /// all of those, and they explained every path of the last burst.
    std::vector<expected_path> all_expected(const burst_timing& timing) const;

    void detect_and_refine(search_input input, const burst_timing& timing, bool is_pilot);

    /// What was last searched, and the paths in its scale.
    const search_input& input() const { return d_input; }
    const fitted_paths& found() const { return d_found; }

    /// What those paths leave of it, until the next search.
    const antenna_samples& residual() { return d_sic.residual(d_input, d_found); }

    /// Forgets the paths found, since the burst's signals have changed.
    void restart() { d_found = {}; }

    /// The paths from what was sent to the synchronized samples.
    fitted_paths channel() const { return as_channel(d_found); }

    /// The same, with each path that a track explains moved to where the track puts it.
    fitted_paths channel_at(const std::vector<path_estimate>& tracked, const burst_timing& timing);

private:
    fitted_paths as_channel(const fitted_paths& found) const;
    std::vector<expected_path> in_samples(const std::vector<path_estimate>& predicted,
                                          const burst_timing& timing) const;
    search_scope scope(size_t expected_paths, bool is_pilot) const;

    waveform d_shape;
    search_settings d_settings;
    search_region d_region;
    size_t d_max_window;
    size_t d_antennas;
    node_effort d_effort = node_effort::full;
    size_t d_usual_paths = 0; ///< found in the last burst that had the full effort
    sic_search d_sic;
    std::optional<grid_search> d_grid; ///< while it is the method

    std::vector<path_estimate> d_predicted;
    bool d_had_new_path = false; ///< in the last burst
    bool d_may_be_gated = false;
    search_input d_input;
    double d_gain_scale = 1; ///< of that input, whose reference may have changed since
    fitted_paths d_found;
};

} // namespace gr::otfs_isac::dsp
