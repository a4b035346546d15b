// The clutter map: one burst's static paths, from which the next burst's search starts.

#pragma once

#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// Whether a path's Doppler shift is zero, as far as the burst can tell.
bool is_static(const fitted_path& one, size_t burst_samples);

class clutter_map
{
public:
    /// The paths' gains must be in the scale of the static channel's taps.
    void remember(const fitted_paths& found, const std::vector<echo>& taps, size_t burst_samples);

    /// The remembered paths, with the common gain and delay by which the taps have changed since.
    fitted_paths recall(const std::vector<echo>& taps) const;

private:
    fitted_paths d_paths;
    std::vector<echo> d_taps;
};

} // namespace gr::otfs_isac::dsp
