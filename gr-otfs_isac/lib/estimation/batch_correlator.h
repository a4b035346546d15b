// The batches algorithm for the cross-ambiguity function. With c[b, l] the correlation of batch b
// of the reference with the signal at lag l, and t[b] that batch's time:
//
//   A(l, doppler) = sum over b of c[b, l] exp(-j 2 pi doppler t[b])
//
// The same correlations give a fit its inner products, at a cost that does not depend on the
// batches' length.

#pragma once

#include "core/fft.h"
#include "core/observation.h"
#include "delay_interpolation.h"
#include "moments.h"

#include <Eigen/Core>

namespace gr::otfs_isac::dsp {

/// An echo here has unit energy and zero phase mid-burst. It has three columns: itself, and its
/// derivatives by delay and by Doppler, each per bin.
class batch_correlator
{
public:
    static constexpr size_t bands = moment_bands; ///< in which the reference is described

    batch_correlator(size_t burst_samples, const search_region& region);

    /// Up to this many paths, correlate_for_few() is used. A choice that trades only time.
    static constexpr size_t few_paths = 12;

    /// Whether zero Doppler is projected out of the signals and the echoes, from the next
    /// reference.
    void ignore_static(bool ignores) { d_ignores_static = ignores; }

    void set_reference(const samples& reference, double reference_energy);
    void correlate(const antenna_samples& signals);

    /// Quicker for a few echoes, but leaves no correlations() to search.
    void correlate_for_few(const antenna_samples& signals);

    size_t antennas() const { return d_antennas; }

    const batching& sizes() const { return d_sizes; }

    /// Of each batch of the reference, at unit energy in all and over the transform's length.
    const std::vector<samples>& reference_spectra() const { return d_reference_spectra; }

    double reference_energy() const { return d_reference_energy; }

    /// Where a batch's energy lies, in samples. An impulse pilot moves that well off its middle.
    double batch_centre(size_t batch) const { return d_batch_centres[batch]; }

    /// For each antenna, sizes().rows() rows of sizes().columns() correlations.
    const antenna_samples& correlations() const { return d_correlations; }

    /// The inner products [column, antenna] of an echo's columns with the correlated signals.
    Eigen::Matrix3Xcd project(shift at) const;

    /// The inner products of two echoes' columns, from the reference's coarse spectrum and
    /// envelope. What this leaves out are the sidelobes of the data, as weak as 1 / length.
    Eigen::Matrix3cd gram(shift left, shift right) const;

    /// The nearest shift that the correlations cover.
    shift clamped(shift at) const;

private:
    using moments = std::array<std::complex<double>, 3>;

    Eigen::Matrix3cd computed_gram(shift left, shift right) const;
    double batch_time(size_t batch) const;

    moments envelope_moments(double doppler_bins) const;

    void multiply(const samples& signal, size_t batch, sample* product);
    void take_row(const samples& signal, size_t row, sample* spectrum);
    double row_share(size_t row) const;
    void remove_mean(samples& correlations);

    batching d_sizes;
    bool d_ignores_static = false;
    size_t d_length;
    double d_reference_energy = 0;
    fft d_forward;
    fft d_inverse;
    std::vector<samples> d_reference_spectra;
    std::array<double, bands> d_band_shares{}; ///< from the lowest frequency up
    std::array<double, bands> d_span_shares{};
    std::vector<double> d_batch_shares;
    std::vector<double> d_batch_centres;
    Eigen::Matrix3cd d_own_gram; ///< of any echo with itself
    samples d_batch;
    samples d_spectrum;
    std::array<samples, 4> d_even_products; ///< the latest last
    samples d_half_lag_ramp;
    samples d_half_lags;
    size_t d_antennas = 0;
    bool d_has_all_lags = true;
    antenna_samples d_correlations;
    mutable band_sums d_band_sums; ///< which are made as they are asked for
};

} // namespace gr::otfs_isac::dsp
