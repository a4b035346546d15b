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
    /// For spectra of this length, whose inverse transforms start `spare_lags` before the first
    /// lag.
    row_maker(const batching& sizes, size_t length, size_t spare_lags);

    void set_taper(bool tapers) { d_tapers = tapers; }

    /// Where a batch's spectrum is to be written.
    sample* spectrum(size_t batch) { return d_spectra[batch % d_spectra.size()].data(); }

    /// Writes the rows that this batch completes, or with `minuend` subtracts them from its rows.
    /// Batches must be taken in their order.
    void finish(size_t batch, samples& rows, const samples* minuend = nullptr);

private:
    const sample* written(long batch) const;
    void fill_band(size_t row);

    batching d_sizes;
    size_t d_length;
    size_t d_spare_lags;
    fft d_inverse;
    bool d_tapers = false;
    std::vector<samples> d_spectra; ///< the latest, as many as the half-band filter has taps
    samples d_zeros;
    std::vector<float> d_taper; ///< from the band's edge inward, as far as it is below 1
    samples d_padded;           ///< a row's spectrum, with as many zeros between its two sides
    samples d_half_lags;
};

} // namespace gr::otfs_isac::dsp
