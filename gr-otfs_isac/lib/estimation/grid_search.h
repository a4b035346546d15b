// The paper's estimator, successive interference cancellation (SIC) on a grid: takes the grid point
// that correlates best with the residual, subtracts it, and repeats. A path is never moved again,
// so those that are found later bias it. What that leaves is cancelled in turn, but not reported.

#pragma once

#include "channel/path_operator.h"
#include "core/detection.h"
#include "core/observation.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

class grid_search
{
public:
    /// `step` is the grid's spacing; its delay must be one sample over a whole number.
    grid_search(size_t max_window, const search_region& region, shift step, double false_alarm_rate,
                size_t antennas, size_t max_paths);

    fitted_paths operator()(const observation& seen);

private:
    peak strongest(const antenna_samples& signals, double reference_energy);
    peak strongest_near(shift coarse, const antenna_samples& signals, const observation& seen);
    void transform(const samples& signal, double doppler_cycles, samples& spectrum);

    shift d_step;
    long d_fractions; ///< of a sample on the coarse grid, which is searched whole
    shift d_coarse_step;
    long d_first_lag;
    long d_lags;
    long d_dopplers_each_side;
    double d_threshold = 0;
    size_t d_max_paths;
    path_operator d_operator;
    samples d_reference_spectrum;
    fft d_forward;
    fft d_inverse;
    samples d_spectrum;
    samples d_advanced;
    samples d_time;
};

} // namespace gr::otfs_isac::dsp
