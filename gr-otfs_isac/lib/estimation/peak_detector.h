// Stage 3 of a node: detection. Picks the peaks of the residual's delay-Doppler map that may be
// new paths. It is lenient; path_refiner decides which of them are false alarms.

#pragma once

#include "ambiguity_search.h"
#include "path_fit.h"
#include "search_input.h"

namespace gr::otfs_isac::dsp {

struct detections {
    std::vector<peak> peaks;     ///< strongest first
    bool some_must_wait = false; ///< a weaker peak can only be judged once these are cancelled
};

class peak_detector
{
public:
    peak_detector(const batching& sizes, const search_region& region, size_t max_paths);

    /// The correlator holds the residual of the fit's base. A path must explain `min_energy`.
    detections detect(const batch_correlator& correlator, const path_fit& fit, double min_energy,
                      const search_input& input);

private:
    size_t d_burst_samples;
    size_t d_max_paths;
    ambiguity_search d_map;
};

} // namespace gr::otfs_isac::dsp
