// Finds an unknown number of paths off the grid, by successive interference cancellation (SIC, also
// called CLEAN) with joint refinement.
//
// Each pass subtracts the paths so far (path_canceller), correlates the residual with the reference
// (batch_correlator), detects the peaks of its map (peak_detector), and refines old and new paths
// together (path_refiner). Passes end when nothing changes.

#pragma once

#include "path_canceller.h"
#include "peak_detector.h"

namespace gr::otfs_isac::dsp {

enum class search_scope : std::uint8_t {
    everywhere,
    expected_first, ///< the same, but a first pass from nothing takes only the expected paths
    expected,       ///< only the paths that are known or expected
    expected_once   ///< the same in one pass, for a start that will be refined
};

class sic_search
{
public:
    /// A path must explain `threshold` times the noise power.
    sic_search(size_t burst_samples, size_t max_window, const search_region& region,
               double threshold, size_t max_paths, int max_passes, range_migration migration = {});

    /// Goes on from the paths `found`, and tries the `expected` ones with their own thresholds.
    fitted_paths operator()(const search_input& input, fitted_paths found,
                            const std::vector<expected_path>& expected, search_scope scope);

    void set_limits(size_t max_paths, int max_passes)
    {
        d_max_paths = max_paths;
        d_max_passes = max_passes;
    }

    /// What these paths leave of the input, until the next call of any kind.
    const antenna_samples& residual(const search_input& input, const fitted_paths& found);

    /// The best gains for paths at these shifts, in the input that was last searched.
    fitted_paths refit(const search_input& input, const fitted_paths& found,
                       const std::vector<guess>& guesses);

private:
    void begin(const search_input& input);
    void correlate(const antenna_samples& residual, size_t paths, bool seeks_new_paths);
    std::vector<guess> with_expected(const fitted_paths& found) const;

    size_t d_burst_samples;
    double d_threshold;
    size_t d_max_paths;
    int d_max_passes;
    batch_correlator d_correlator;
    peak_detector d_detector;
    path_canceller d_canceller;
    std::vector<expected_path> d_expected;
};

} // namespace gr::otfs_isac::dsp
