// How a burst is cut into batches, within each of which the Doppler phase is nearly constant.

#pragma once

#include "core/detection.h"

#include <array>

namespace gr::otfs_isac::dsp {

struct batching {
    /// With `is_two_sided`, a transform has room for as many lags again before the batch. The
    /// reference's autocorrelation needs that.
    batching(size_t burst_length, const search_region& region, bool is_two_sided = false);

    /// The taps of a static channel lie up to this far outside the lags, and that autocorrelation
    /// must reach from each of them to every lag.
    static constexpr size_t outer_tap_lags = 14;

    size_t burst_samples;
    long first_lag;
    size_t lags;
    size_t batches = 0;
    size_t batch_samples = 0;
    size_t transform_length = 0; ///< a multiple of 64 that holds a batch at any of the lags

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
};

} // namespace gr::otfs_isac::dsp
