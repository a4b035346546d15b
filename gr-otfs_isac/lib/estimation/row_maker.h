// Turns the spectra of the batches' correlations into the rows of a correlation_array. Both the
// measured correlations and the modelled ones go through this, so that they can be subtracted.

#pragma once

#include "channel/batching.h"
#include "core/fft.h"

namespace gr::otfs_isac::dsp {

/// The weight of a frequency, in cycles per sample from -1/2 to 1/2, if the band's edge is tapered.
/// A fractional delay's sinc tails lie at that edge, and clutter is strong enough for them to hide
/// echoes. The taper costs a delay 4 % in accuracy.
double edge_taper(double cycles);

class row_maker
{
public:
    /// For spectra of this length, whose inverse transforms start at the first lag.
    row_maker(const batching& sizes, size_t length);

    void set_taper(bool tapers);

    /// Where a batch's spectrum is to be written.
    sample* spectrum(size_t batch) { return d_spectra[batch % d_spectra.size()].data(); }

    /// Writes the rows that this batch completes, or with `minuend` subtracts them from its rows.
    /// Batches must be taken in their order.
    void finish(size_t batch, samples& rows, const samples* minuend = nullptr);

private:
    const sample* written(long batch) const;
    void write_row(const sample* spectrum, sample* row, const sample* minuend);

    batching d_sizes;
    fft d_inverse;
    bool d_tapers = false;
    std::vector<samples> d_spectra; ///< the latest, as many as the half-band filter has taps
    samples d_zeros;
    samples d_taper;
    samples d_half_lag_ramp;
    samples d_filtered;
    samples d_weighted;
    std::array<samples, 2> d_lags; ///< whole and half
};

} // namespace gr::otfs_isac::dsp
