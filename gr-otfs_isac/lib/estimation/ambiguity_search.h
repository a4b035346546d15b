// The delay-Doppler map |A(delay, doppler)|^2, by an FFT across the batches' correlations, and its
// interpolated peaks.

#pragma once

#include "batch_correlator.h"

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

    const ambiguity_map& operator()(const antenna_samples& correlations);

private:
    size_t d_rows;
    size_t d_tile_columns; ///< transformed at once, so that they stay in the cache
    fft d_across_batches;
    samples d_padded;
    samples d_transformed;
    std::vector<float> d_row_weights;
    ambiguity_map d_map;
};

} // namespace gr::otfs_isac::dsp
