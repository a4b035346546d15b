// The subtraction of successive interference cancellation (SIC): what the paths so far leave of a
// burst, on the correlation array, and the noise level there.
//
// The burst is correlated once, and paths are subtracted on the array (array_canceller). That errs
// by about 1 % of a path's power. Only paths so strong that the noise does not hide this are
// subtracted from the samples (path_operator), which are then correlated again.
//
// With clutter, the samples are those from which stage 2 has removed the static channel. Point
// clutter is put back on the array, to be fitted as paths.

#pragma once

#include "ambiguity_search.h"
#include "array_canceller.h"
#include "echo_shape.h"
#include "search_input.h"

namespace gr::otfs_isac::dsp {

struct residual_burst {
    const correlation_array* correlations;
    const ambiguity_map* map; ///< if it was asked for
    double noise_power;       ///< with the sidelobes of the paths that are still to be found
    double floor_power;       ///< what a detector must assume, for the errors of that and the model
    bool is_recorrelated;     ///< whether the samples were gone back to
};

class path_canceller
{
public:
    path_canceller(const batching& cut, size_t max_window, const search_region& region,
                   range_migration migration);

    /// Correlates the input, which must outlive the calls that follow.
    void begin(const search_input& input);

    const batching& sizes() const { return d_correlator.sizes(); }
    const echo_shape& shape() const { return d_shape; }

    /// Turns a path's gain into that of an echo of unit energy, which all paths here have.
    complex to_unit_echo(shift at) const;

    /// Valid until the next call. A detector's threshold is `threshold` times the floor.
    residual_burst subtract(const std::vector<echo>& paths, bool with_map, double threshold);

    /// What paths with their ordinary gains leave of an input's samples.
    const antenna_samples& subtract_from_samples(const search_input& input,
                                                 const fitted_paths& found);

private:
    const antenna_samples& searched_samples() const;
    double searched_scale() const;
    void subtract_exactly(const std::vector<echo>& paths);
    residual_burst subtract_on_array(const std::vector<echo>& paths, bool with_map);
    double energy_left(const std::vector<echo>& paths, const correlation_array& residual) const;
    double error_share(shift at) const;
    double error_power(const std::vector<echo>& paths) const;
    bool recorrelates(const std::vector<echo>& paths, double noise_power);

    size_t d_max_window;
    range_migration d_migration;
    batch_correlator d_correlator;
    echo_shape d_shape;
    array_canceller d_array;
    ambiguity_search d_map;
    std::optional<path_operator> d_operator; ///< made when it is first needed

    const search_input* d_input = nullptr;
    bool d_operator_has_reference = false;
    int d_recorrelations = 0;
    std::vector<echo> d_gone; ///< from the samples that were correlated
    double d_misfit_power = 0;
    antenna_samples d_samples;
};

} // namespace gr::otfs_isac::dsp
