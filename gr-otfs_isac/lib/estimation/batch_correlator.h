// The one pass over a burst's samples: correlates each batch of the reference with the signal, and
// with the reference itself. The first gives the array that is searched. The second says what any
// echo looks like on that array, with all the random sidelobes of this burst's data.
//
// A batch is cut into pieces about as long as the span of lags, and their products are summed as
// spectra. A piece then overlaps only its two neighbours at those lags, so the reference's own
// correlation needs no transforms of the samples beyond those that the signal's needs.

#pragma once

#include "core/observation.h"
#include "correlation_array.h"
#include "row_maker.h"

namespace gr::otfs_isac::dsp {

/// The reference's autocorrelation in each batch, at unit energy in all.
struct own_correlation {
    std::vector<samples> spectra; ///< of each batch's, scaled for an inverse transform
    samples total_spectrum;       ///< their sum
    std::vector<double> shares;   ///< of the energy

    /// How far each batch's energy lies from its middle, in samples. An impulse pilot moves it.
    std::vector<double> centre_offsets;
};

class batch_correlator
{
public:
    /// The batches must be cut into pieces.
    explicit batch_correlator(const batching& cut);

    const batching& sizes() const { return d_correlations.sizes; }

    struct options {
        double scale = 1;    ///< a factor on the signals
        bool tapers = false; ///< the band's edge
        bool with_own = false;
        bool with_energy = false;
    };

    /// Correlates the signals with the observation's reference.
    void correlate(const observation& seen, const antenna_samples& signals, options chosen);

    const correlation_array& correlations() const { return d_correlations; }

    /// Of the last reference that was correlated `with_own`.
    const own_correlation& own() const { return d_own; }

    /// Of the last signals, before their scaling, if they were correlated `with_energy`.
    double energy() const { return d_energy; }

private:
    void transform_piece(const samples& reference, long first, const samples& window,
                         samples& spectrum);
    void transform_reference(const samples& reference, size_t batch, bool with_neighbours);
    void correlate_with_itself(size_t batch, float scale);

    correlation_array d_correlations;
    size_t d_length;
    size_t d_neighbour_samples; ///< a piece's, or more where that falls short of the reach
    fft d_forward;
    fft d_inverse;
    fft d_own_forward;
    std::vector<row_maker> d_rows; ///< one for each antenna
    own_correlation d_own;
    double d_energy = 0;
    std::vector<samples> d_reference; ///< the spectra of a batch's pieces, between its neighbours'
    std::vector<samples> d_signal;    ///< and of the signal from each piece's first lag on
    std::array<samples, 2> d_ramps;   ///< put the pieces before and after a piece in their places
    samples d_piece_window;           ///< these three are weights for fft::of_first_half()
    samples d_neighbour_window;
    samples d_positive_lags;
    std::array<samples, 3> d_scratch;
};

} // namespace gr::otfs_isac::dsp
