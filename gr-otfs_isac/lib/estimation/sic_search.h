#pragma once

#include "ambiguity_search.h"
#include "path_canceller.h"
#include "path_fit.h"

namespace gr::otfs_isac::dsp {

enum class search_scope : std::uint8_t {
    everywhere,
    expected_first, ///< the same, but a first pass from nothing takes only the expected paths
    expected,       ///< only the paths that are known or expected
    glance          ///< the same in one pass, for a start that will be refined
};

/// Finds an unknown number of paths off the grid.
///
/// Each pass subtracts the paths so far, adds the peaks of the residual's map, refines
/// all paths jointly and drops those that explain too little. Passes end when nothing changes.
class sic_search
{
public:
    sic_search(size_t burst_samples, size_t max_window, const search_region& region,
               double threshold, size_t max_paths, int max_passes);

    /// From now on, this is fitted along with the paths. It must outlive the search.
    void ignore_static(clutter_filter& statics);

    /// Peaks this much weaker than a path, at its Doppler shift and within `reach_samples` of it,
    /// are the ripple of the front ends, and are not taken.
    void ignore_ripple(double share, double reach_samples);

    /// Goes on from the paths of `start`, and tries the `expected` ones with their own thresholds.
    fitted_paths operator()(const observation& seen, const fitted_paths& start,
                            const std::vector<expected_path>& expected, search_scope scope);

    /// What these paths leave of an observation, until the next call of any kind.
    const antenna_samples& residual(const observation& seen, const fitted_paths& found);

    /// The best gains for paths at these shifts, in the observation that was last searched.
    fitted_paths refit(const observation& seen, const fitted_paths& found,
                       const std::vector<guess>& guesses);

private:
    struct candidates {
        std::vector<guess> guesses; ///< the fitted paths, then the new peaks
        bool some_must_wait = false;
    };

    void correlate(const antenna_samples& residual, size_t paths, bool seeks_new_paths);
    std::vector<guess> with_expected(const fitted_paths& found) const;
    candidates with_new_peaks(const path_fit& fit, double min_energy);
    bool is_ripple(const peak& top, const path_fit& fit, std::vector<peak> sources) const;
    double threshold_share(const guess& path) const;
    bool release_surprising_path(path_fit& fit) const;
    bool drop_weak_path(path_fit& fit, double min_energy) const;
    bool merge_split_path(path_fit& fit, double min_energy) const;

    size_t d_burst_samples;
    double d_threshold;
    size_t d_max_paths;
    int d_max_passes;
    double d_ripple_share = 0;
    double d_ripple_samples = 0;

    batch_correlator d_correlator;
    ambiguity_search d_search;
    path_canceller d_canceller;
    std::vector<expected_path> d_expected;
};

} // namespace gr::otfs_isac::dsp
