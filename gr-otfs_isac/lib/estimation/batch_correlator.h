// The one pass over a burst's samples: correlates each batch of the reference with the signal, and
// with the reference itself. The first gives the array that is searched. The second says what any
// echo looks like on that array, with all the random sidelobes of this burst's data.

#pragma once

#include "core/observation.h"
#include "correlation_array.h"
#include "row_maker.h"

namespace gr::otfs_isac::dsp {

/// The reference's autocorrelation in each batch, at unit energy in all.
struct own_correlation {
    /// Of each batch's, scaled for an inverse transform. One more value follows: the band's edge
    /// for the half lags, as row_maker takes it.
    std::vector<samples> spectra;
    samples total_spectrum;     ///< their sum
    std::vector<double> shares; ///< of the energy

    /// How far each batch's energy lies from its middle, in samples. An impulse pilot moves it.
    std::vector<double> centre_offsets;
};

class batch_correlator
{
public:
    batch_correlator(size_t burst_samples, const search_region& region);

    const batching& sizes() const { return d_correlations.sizes; }

    struct options {
        double scale = 1;    ///< a factor on the signals
        bool tapers = false; ///< the band's edge
        bool with_own = false;
    };

    /// Correlates the signals with the observation's reference.
    void correlate(const observation& seen, const antenna_samples& signals, options chosen);

    const correlation_array& correlations() const { return d_correlations; }

    /// Of the last reference that was correlated `with_own`.
    const own_correlation& own() const { return d_own; }

private:
    void correlate_with_itself(const samples& reference, size_t batch, float scale);

    correlation_array d_correlations;
    size_t d_length;
    size_t d_own_length;
    size_t d_own_reach; ///< in lags, to each side
    fft d_forward;
    fft d_inverse;
    fft d_own_forward;
    std::vector<row_maker> d_rows; ///< one for each antenna
    own_correlation d_own;
    samples d_batch;
    samples d_reference_spectrum;
    samples d_scratch;
    samples d_product;
    samples d_own_lags;
};

} // namespace gr::otfs_isac::dsp
