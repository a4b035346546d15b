// Finds an unknown number of paths off the grid, by successive interference cancellation (SIC, also
// called CLEAN) with joint refinement of neighbours.
//
// The burst is correlated once. Each pass then subtracts the paths so far on the correlation array
// (path_canceller), refines them (path_refiner), and adds the peaks of what is left
// (peak_detector). Passes end when nothing changes.

#pragma once

#include "core/detection.h"
#include "search_input.h"

#include <gnuradio/otfs_isac/search_settings.h>

#include <memory>

namespace gr::otfs_isac::dsp {

class path_canceller;
class path_fit;
struct residual_burst;

enum class search_scope : std::uint8_t {
    everywhere,
    expected,     ///< only the paths that are known or expected
    expected_once ///< the same in one pass, for a start that will be refined
};

class sic_search
{
public:
    /// Only with `has_point_clutter` should its inputs have that.
    sic_search(const waveform& shape, const search_settings& search, const search_region& region,
               size_t max_window, size_t antennas, bool has_point_clutter);
    ~sic_search();
    sic_search(const sic_search&) = delete;
    sic_search& operator=(const sic_search&) = delete;

    /// Goes on from the paths `known`, and tries the `expected` ones with their own thresholds.
    fitted_paths operator()(const search_input& input, const fitted_paths& known,
                            const std::vector<expected_path>& expected, search_scope scope);

    void set_limits(size_t max_paths, int max_passes)
    {
        d_max_paths = max_paths;
        d_max_passes = max_passes;
    }

    /// What these paths leave of the input, until the next call of any kind.
    const antenna_samples& residual(const search_input& input, const fitted_paths& found);

    /// The best gains for paths at these shifts, in the input that was last searched. The first
    /// guesses stand for the paths found in it.
    fitted_paths refit(const search_input& input, const fitted_paths& found,
                       const std::vector<guess>& guesses);

private:
    void start_from(const std::vector<fitted_path>& paths);
    residual_burst begin_pass(bool with_map);
    fitted_paths result(const search_input& input, double noise_power);

    search_region d_region;
    double d_threshold; ///< the energy that a path must explain, over the noise power
    size_t d_max_paths;
    int d_max_passes;
    std::unique_ptr<path_canceller> d_canceller;
    std::unique_ptr<path_fit> d_fit;
    std::vector<expected_path> d_expected;
};

} // namespace gr::otfs_isac::dsp
