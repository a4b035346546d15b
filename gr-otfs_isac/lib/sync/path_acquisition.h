// Coarse acquisition: finds the strongest path at an unknown delay and carrier frequency offset
// (CFO).
//
// A short piece of the reference is correlated with the received samples by FFT, once for each
// frequency of a bank. The highest peak is interpolated between samples.

#pragma once

#include "core/fft.h"
#include "core/shift.h"

#include <optional>

namespace gr::otfs_isac::dsp {

struct acquired_path {
    shift at;         ///< the delay to a small part of a sample, the Doppler shift to half a bin
    double share = 0; ///< of the received energy
};

/// Where a path of unknown time and frequency may be.
struct search_span {
    long first_lag = 0;
    size_t lags = 1;
    double centre_cycles = 0;
    double reach_cycles = 0;
};

class path_acquisition
{
public:
    path_acquisition(size_t burst_samples, size_t max_lags);

    size_t piece_samples() const { return d_piece_samples; }

    /// Looks for the piece of the reference that begins at `offset`. Nothing if noise could be it.
    std::optional<acquired_path> operator()(const samples& reference, size_t offset,
                                            const antenna_samples& received,
                                            const search_span& span);

    /// The same, but tries the frequency of the last path found first.
    std::optional<acquired_path> follow(const samples& reference, const antenna_samples& received,
                                        const search_span& span);

private:
    void correlate(size_t antenna, long bin);

    size_t d_piece_samples;
    samples d_time;
    samples d_product;
    samples d_reference_spectrum;
    antenna_samples d_spectra;
    fft d_forward;
    fft d_inverse;
    std::optional<acquired_path> d_last;
};

} // namespace gr::otfs_isac::dsp
