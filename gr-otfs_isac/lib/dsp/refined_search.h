#pragma once

#include "ambiguity_search.h"
#include "path_fit.h"

namespace gr::otfs_isac::dsp {

/// Finds an unknown number of paths off the grid: adds the peaks of the residual's map, refines
/// all paths jointly, drops those that explain too little, and repeats until none is gained.
class refined_search
{
public:
    refined_search(size_t burst_samples, size_t max_window, const search_region& region,
                   double threshold, size_t max_paths);

    fitted_paths operator()(const observation& seen);

private:
    std::vector<shift> with_new_peaks(const ambiguity_map& map) const;
    double min_path_energy() const;
    bool drop_weak_paths();
    bool merge_split_path();

    size_t d_burst_samples;
    double d_threshold;
    size_t d_max_paths;
    double d_observed_values = 0;
    ambiguity_search d_search;
    path_fit d_fit;
};

} // namespace gr::otfs_isac::dsp
