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
    size_t stride = 0; ///< from one Doppler shift to the next: `delays`, and zeros after them
    volk::vector<float> energy; ///< delay index fastest

    float at(size_t delay, size_t doppler) const { return energy[doppler * stride + delay]; }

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
    double noise_power() const;
    double noise_cells() const { return d_outer_cells * static_cast<double>(d_antennas); }

private:
    void transform_tile(const samples& rows, size_t first_column);

    size_t d_length; ///< of a transform, which gives every second Doppler shift
    fft d_across_batches;
    samples d_rotations; ///< of each row, to the first two Doppler shifts
    samples d_padded;
    samples d_transformed;
    std::vector<float> d_weights; ///< of the map's Doppler shifts, and then of those beyond them
    ambiguity_map d_map;
    volk::vector<float> d_outer_sums; ///< of all tiles, at the Doppler shifts beyond the map's
    size_t d_outer_shifts;
    double d_outer_cells; ///< of one antenna
    size_t d_antennas = 0;
};

} // namespace gr::otfs_isac::dsp
