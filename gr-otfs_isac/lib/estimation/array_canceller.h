// Subtracts paths on the correlation array, without touching the samples. In each batch, the
// correlation that the paths give is the reference's own, filtered by the channel of that moment:
//
//   spectrum of c[b, l] = P[b](f) x sum over paths of gain exp(j 2 pi (doppler t[b] - f
//   delay(t[b])))
//
// P[b] is the spectrum of the batch's autocorrelation. It holds the data's random sidelobes, so the
// floor that a strong path raises all over the map goes with the path.

#pragma once

#include "batch_correlator.h"
#include "channel/path_operator.h"

namespace gr::otfs_isac::dsp {

class array_canceller
{
public:
    array_canceller(const batching& sizes, range_migration migration);

    /// Forgets all paths and taps.
    void begin(bool tapers, size_t antennas);

    /// Adds a path to those to be subtracted, times `factor`. Its gains are those of an echo of
    /// unit energy. `static_part` is what dense clutter cancellation has already removed of it.
    void add_path(const echo& path, double factor, complex static_part = 0);

    /// The same for a static channel with a tap at each whole lag.
    void add_taps(const std::vector<echo>& taps, double factor);

    /// Subtracts them. With `lacks_static`, zero Doppler is then projected out.
    const correlation_array& subtract(const batch_correlator& correlator, bool lacks_static);

    static constexpr size_t piece = 16; ///< bins of the spectrum that share one delay's walk

    /// Each path's delay as a phase: over one piece, and at the start of each piece.
    struct ramps {
        size_t pieces;
        samples within;
        samples starts;
        samples walks; ///< by which the starts rotate from one batch to the next
    };

private:
    struct term {
        double doppler_cycles;
        complex rotation; ///< in the first batch
        complex step;
        complex static_part;
        complex edge_gains; ///< at half the sample rate: real for whole lags, imaginary for half
    };

    void subtract_from(const batch_correlator& correlator, size_t antenna);
    void remove_static(samples& rows, const std::vector<double>& shares);

    correlation_array d_residual;
    range_migration d_migration;
    size_t d_length;
    fft d_forward;
    row_maker d_rows;
    std::vector<term> d_terms;
    std::vector<complex> d_gains; ///< path by antenna
    ramps d_ramps;
    antenna_samples d_static_responses;
    bool d_has_taps = false;
    samples d_scratch;
    samples d_starts_now;
    samples d_gains_now;
    samples d_weights;
};

} // namespace gr::otfs_isac::dsp
