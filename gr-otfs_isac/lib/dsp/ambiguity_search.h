#pragma once

#include "detection.h"
#include "observation.h"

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

/// Computes cross-ambiguity maps: a correlation for each short block of the burst, then a
/// transform across the blocks. Blocks are short enough to lose 7 % at the highest Doppler shift.
class ambiguity_search
{
public:
    ambiguity_search(size_t burst_samples, const search_region& region);

    void set_reference(const samples& reference);
    const ambiguity_map& operator()(const antenna_samples& signals);

private:
    struct blocking {
        long first_lag;
        size_t lags;
        size_t block_samples;
        size_t blocks;
        size_t block_transform;
        size_t doppler_transform;
    };
    static blocking choose_blocking(size_t burst_samples, const search_region& region);
    void correlate_blocks(const samples& signal);
    void add_to_map();

    blocking d_sizes;
    fft d_forward;
    fft d_inverse;
    fft d_across_blocks;
    std::vector<samples> d_reference_spectra;
    samples d_half_sample_advance;
    samples d_time;
    samples d_spectrum;
    samples d_correlations; ///< a row per block: whole lags, then half lags
    samples d_transformed;
    ambiguity_map d_map;
};

} // namespace gr::otfs_isac::dsp
