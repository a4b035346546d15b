// Stage 5 of a node: the report. Its paths are in SI units, and in the scale of the stream.

#pragma once

#include "clutter_canceller.h"
#include "core/detection.h"

#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac::dsp {

struct burst_estimate {
    std::vector<path_estimate> paths; ///< by rising delay
    double noise_power = 0;           ///< per sample and antenna
    bool lacks_direct_path = false;
    std::optional<double> time_offset_s; ///< of the node's clock, where the direct path gave them
    double frequency_offset_hz = 0;
    double blind_doppler_hz = 0; ///< slower echoes are lost in the clutter
    bool has_bearings = false;   ///< whether the node gives them, even if it has no path
    signal_health health;
};

/// From the results of the other stages. Paths outside the region are left out, as are those whose
/// fit has failed.
burst_estimate report(const waveform& shape, const search_region& region,
                      const synchronized_burst& burst, const search_input& input,
                      const fitted_paths& found, const screened_paths& screened);

} // namespace gr::otfs_isac::dsp
