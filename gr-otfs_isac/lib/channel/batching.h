// How a burst is cut into batches, within each of which the Doppler phase is nearly constant.

#pragma once

#include "core/detection.h"

#include <array>
#include <cstdint>

namespace gr::otfs_isac::dsp {

/// What one transform holds.
enum class batch_layout : std::uint8_t {
    whole,         ///< a batch
    pieces,        ///< a piece of one, and the reference's autocorrelation (see batch_correlator)
    clutter_pieces ///< the same, with the further room that the taps of point clutter need
};

struct batching {
    batching(size_t burst_length, const search_region& region,
             batch_layout layout = batch_layout::whole);

    size_t burst_samples;
    long first_lag;
    size_t lags;
    size_t batches = 0;
    size_t batch_samples = 0;
    size_t piece_samples = 0;    ///< a whole number of pieces make up a batch
    size_t transform_length = 0; ///< a multiple of 64 that holds a piece at any of the lags
    size_t own_length = 0; ///< holds the reference's autocorrelation, from any echo to any lag

    /// A piece's transform has room for more lags than are kept. Half of those come first, so that
    /// the taper and the half lags find true correlations on both sides. An even number keeps each
    /// window aligned for FFTW.
    size_t spare_lags() const { return (transform_length - piece_samples - lags) / 4 * 2; }

    /// The farthest that a lag lies from an echo in the region.
    size_t reach() const;

    /// The Doppler shifts searched fill under a third of the batches' rate. So where the batches
    /// are many, this half-band filter leaves a row of correlations for every second one. Row r
    /// ends with batch 2 r.
    static constexpr std::array<float, 7> halving_taps{ -0.09F, 0, 0.59F, 1, 0.59F, 0, -0.09F };
    bool halves() const { return batches >= 16; }
    size_t rows() const { return halves() ? (batches + halving_taps.size()) / 2 : batches; }
    size_t row_samples() const { return batch_samples * (halves() ? 2 : 1); }

    /// The batch at whose middle a row lies. The first rows of the filter lie before the burst.
    long row_batch(size_t row) const { return static_cast<long>(halves() ? 2 * row - 3 : row); }

    /// The search counts Doppler phases from the middle of this batch, and this is its sample.
    long middle_batch() const { return static_cast<long>(batches / 2); }
    double middle_sample() const
    {
        return (static_cast<double>(middle_batch()) + 0.5) * static_cast<double>(batch_samples) -
               0.5;
    }

    /// What the filter leaves of an echo's amplitude, and the slope of that by the Doppler shift.
    std::pair<double, double> row_gain(double doppler_cycles) const;

    /// Correlations are kept at every half lag.
    size_t columns() const { return 2 * lags; }

    /// The share of an echo's amplitude that the Doppler rotation within a batch leaves.
    double coherence(shift at) const
    {
        return sinc(at.doppler_cycles * static_cast<double>(batch_samples)) /
               sinc(at.doppler_cycles);
    }

private:
    void choose_whole_batches(size_t longest);
    void choose_pieces(size_t longest, size_t shortest);
};

} // namespace gr::otfs_isac::dsp
