// The correlation and its derivative at a fractional delay: by a windowed sinc between half lags,
// or from sums over the bands of its spectrum.

#pragma once

#include "channel/batching.h"

namespace gr::otfs_isac::dsp {

/// How to get a correlation at one delay from each of several rows: as a weighted sum of some
/// neighbouring values.
struct delay_reading {
    static constexpr size_t width = 20;
    using weights = std::array<sample, width>;

    size_t first = 0;  ///< of the first row's values
    size_t stride = 0; ///< from one row to the next
    weights value{};
    weights slope{}; ///< by the delay
};

/// For rows of correlations at every half lag. `lag` counts from their first.
delay_reading between_half_lags(double lag, size_t columns);

/// Correlations near a few delays, without the inverse transforms that all lags would take.
///
/// With a delay's phase taken out, a spectrum is nearly even within each of a few bands. Their
/// sums then tell the correlation at any delay close to it.
class band_sums
{
public:
    /// Forgets the sums, and makes room for each antenna's spectra, row after row.
    antenna_samples& new_spectra(const batching& sizes, size_t antennas);

    /// The sums that serve a lag, for each antenna, and how to read them.
    std::pair<const antenna_samples*, delay_reading> near(double lag);

private:
    struct centre {
        double lag = 0;
        antenna_samples sums;
    };

    void sum_at(centre& made);

    size_t d_length = 0;
    antenna_samples d_spectra;
    std::array<samples, 2> d_ramp;
    std::vector<centre> d_centres;
    size_t d_used = 0; ///< the others only keep their memory
};

} // namespace gr::otfs_isac::dsp
