// The delay-Doppler map |A(delay, doppler)|^2, by an FFT across the batches' correlations, and its
// interpolated peaks.

#pragma once

#include "core/fft.h"
#include "correlation_array.h"

namespace gr::otfs_isac::dsp {

/// The energy that one path would explain, on a grid of at least two points per bin.
struct ambiguity_map {
    shift first;
    shift step;
    size_t delays = 0;
    size_t dopplers = 0;
    volk::vector<float> energy; ///< delay index fastest

    /// The local maxima above `min_energy`, interpolated, strongest first.
    std::vector<peak> peaks(double min_energy) const;
};

class ambiguity_search
{
public:
    ambiguity_search(const batching& sizes, const search_region& region);

    const ambiguity_map& operator()(const correlation_array& correlations,
                                    bool measures_noise = false);

    /// The last map's noise power for each antenna: the median level of the Doppler shifts beyond
    /// those searched, where no echo is expected. And the independent cells that it rests on.
    double noise_power();
    double noise_cells() const { return d_noise_cells; }

private:
    size_t d_rows;
    size_t d_tile_columns; ///< transformed at once, so that they stay in the cache
    fft d_across_batches;
    samples d_padded;
    samples d_transformed;
    std::vector<float> d_row_weights;
    ambiguity_map d_map;
    std::vector<double> d_outer_weights; ///< of the transform's rows beyond the map
    std::vector<double> d_outer_levels;
    double d_outer_cells; ///< of one antenna
    double d_noise_cells = 0;
};

} // namespace gr::otfs_isac::dsp
