#pragma once

#include "detection.h"
#include "fft.h"
#include "observation.h"

#include <Eigen/Core>

namespace gr::otfs_isac::dsp {

/// How a burst is cut into blocks within which the Doppler phase hardly turns.
struct blocking {
    blocking(size_t burst_length, const search_region& region);

    size_t burst_samples;
    long first_lag;
    size_t lags;
    size_t blocks;
    size_t block_samples;
    size_t transform_length;

    /// Correlations are kept at every half lag.
    size_t columns() const { return 2 * lags; }
};

/// Correlates each block of a reference with a signal, and answers from those correlations what
/// a fit needs to know, at a cost that does not depend on the blocks' length.
///
/// An echo here has unit energy and zero phase mid-burst. It has three columns: itself, and its
/// derivatives by delay and by Doppler, each per bin.
class block_correlator
{
public:
    static constexpr size_t bands = 16; ///< in which the reference is described; a power of two

    block_correlator(size_t burst_samples, const search_region& region);

    /// From now on, whatever does not move is taken out of the signals and of the echoes.
    void ignore_static() { d_ignores_static = true; }

    void set_reference(const samples& reference);
    void correlate(const antenna_samples& signals);

    const blocking& sizes() const { return d_sizes; }

    /// For each antenna, a row of sizes().columns() correlations per block.
    const antenna_samples& correlations() const { return d_correlations; }

    /// The inner products [column, antenna] of an echo's columns with the correlated signals.
    Eigen::Matrix3Xcd project(shift at) const;

    /// The inner products of two echoes' columns, from the reference's coarse spectrum and
    /// envelope. What this leaves out are the sidelobes of the data, as weak as 1 / length.
    Eigen::Matrix3cd gram(shift left, shift right) const;

    /// The share of an echo's amplitude that the Doppler turn within a block leaves.
    double coherence(shift at) const;

    /// The nearest shift that the correlations cover.
    shift clamped(shift at) const;

private:
    using moments = std::array<std::complex<double>, 3>;

    double block_time(size_t block) const;

    moments envelope_moments(double doppler_bins) const;

    void remove_mean(samples& correlations);

    blocking d_sizes;
    bool d_ignores_static = false;
    size_t d_length;
    fft d_forward;
    fft d_inverse;
    std::vector<samples> d_reference_spectra;
    std::array<double, bands> d_band_shares{}; ///< from the lowest frequency up
    std::array<double, bands> d_span_shares{};
    std::vector<double> d_block_shares;
    samples d_block;
    samples d_spectrum;
    samples d_half_lag_ramp;
    samples d_half_lags;
    antenna_samples d_correlations;
};

} // namespace gr::otfs_isac::dsp
