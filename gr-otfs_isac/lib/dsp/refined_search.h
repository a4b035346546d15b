#pragma once

#include "ambiguity_search.h"
#include "path_fit.h"

namespace gr::otfs_isac::dsp {

/// Finds an unknown number of paths off the grid.
///
/// Each pass subtracts the paths so far exactly, adds the peaks of the residual's map, refines
/// all paths jointly and drops those that explain too little. Passes end when nothing changes.
class refined_search
{
public:
    refined_search(size_t burst_samples, size_t max_window, const search_region& region,
                   double threshold, size_t max_paths);

    fitted_paths operator()(const observation& seen);

private:
    struct candidates {
        std::vector<shift> shifts; ///< the fitted paths, then the new peaks
        bool some_must_wait = false;
    };

    void subtract(const observation& seen, const fitted_paths& found);
    candidates with_new_peaks(const path_fit& fit, double min_energy);
    bool merge_split_path(path_fit& fit, double min_energy) const;

    size_t d_burst_samples;
    double d_threshold;
    size_t d_max_paths;
    block_correlator d_correlator;
    ambiguity_search d_search;
    path_operator d_operator;
    samples d_echo;
    antenna_samples d_residual;
};

} // namespace gr::otfs_isac::dsp
