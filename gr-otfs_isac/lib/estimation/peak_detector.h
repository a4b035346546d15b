// Stage 3 of a node: detection. Goes through the peaks of the residual's delay-Doppler map,
// strongest first, and says which may be new paths. It is lenient; path_refiner decides which of
// them are false alarms.

#pragma once

#include "ambiguity_search.h"
#include "path_fit.h"
#include "search_input.h"

namespace gr::otfs_isac::dsp {

class peak_detector
{
public:
    /// The map is of the residual at the start of the fit's pass. A path must explain `min_energy`.
    peak_detector(const ambiguity_map& map, path_fit& fit, const search_input& input,
                  const search_region& region, double min_energy);

    /// The next peak that the fit, as it is by now, does not explain.
    std::optional<shift> next();

    /// Whether a weaker peak can only be judged in a further pass.
    bool some_must_wait() const { return d_some_must_wait; }

private:
    bool overlaps_path(shift at) const;
    bool is_ripple(const peak& top) const;
    bool is_sinc_tail(cluster_fit& signal, shift at) const;
    double misfit_amplitude(shift at) const;

    path_fit* d_fit;
    const search_input* d_input;
    search_region d_region;
    double d_min_energy;
    std::vector<peak> d_peaks; ///< the strongest last
    std::vector<peak> d_left;  ///< that will stay in the residual, with their sidelobes
    bool d_some_must_wait = false;
};

} // namespace gr::otfs_isac::dsp
