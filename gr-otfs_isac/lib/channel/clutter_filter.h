// The static channel, as the least-squares FIR filter from the reference to each antenna:
//
//   taps = R^-1 c
//
// R is the reference's Toeplitz autocorrelation matrix, and c its correlation with what was
// received. Subtracting the filtered reference is the extensive cancellation algorithm (ECA) at
// zero Doppler.

#pragma once

#include "core/fft.h"
#include "core/shift.h"

namespace gr::otfs_isac::dsp {

class clutter_filter
{
public:
    /// For `lags` taps, of which the first has the delay `first_lag`.
    clutter_filter(long first_lag, size_t lags);

    /// A pilot must be the same each time, since it is transformed only once.
    void set_reference(const samples& reference, bool is_pilot = false);
    void fit(const antenna_samples& received);

    /// Adds `scale` times the filtered reference, or with `slope` its derivative by time.
    void add_echoes(float scale, antenna_samples& sums, bool slope = false);

    /// Writes the received samples less the filtered reference.
    void subtract(const antenna_samples& received, antenna_samples& residual);

    /// The energy of the filtered reference, over all antennas.
    double echo_energy() const;

    /// The matched filter: writes the adjoint of add_echoes(), applied to these signals.
    void match(const antenna_samples& signals, samples& matched);

    /// c and R of the last fit, and zero at the lags that it does not cover.
    std::complex<double> correlation(size_t antenna, long lag) const;
    std::complex<double> autocorrelation(long lag) const
    {
        const auto distance = static_cast<size_t>(std::abs(lag));
        const auto value = distance < d_autocorrelation.size() ? d_autocorrelation[distance] : 0;
        return lag < 0 ? std::conj(value) : value;
    }

    /// The lag at which the correlation is highest.
    long strongest_lag() const;

    /// The taps as paths, one for each lag.
    const std::vector<echo>& taps() const { return d_taps; }

    /// The best filter of only the taps within `reach` of a lag, with a gain of 1 for the
    /// reference. The antennas' filters are averaged.
    samples response_around(long lag, long reach) const;

    /// The power at each lag within `reach` of a path, beside that path's own and over it. Unlike
    /// the taps, this holds nothing from outside a band-limited reference's band.
    std::vector<double> neighbour_shares(long lag, long reach) const;

private:
    using values = std::vector<std::complex<double>>;

    void transform_taps(size_t antenna, float scale);
    void add_correlation(const samples& signal, long first, const samples& reference_spectrum);
    values summed_correlation(long first);
    void add_filtered(const samples& base, samples& sum);

    long d_first_lag;
    long d_origin; ///< the lag at or before it at which windows start on a cache line
    size_t d_length;
    size_t d_batch_samples;
    fft d_forward;
    fft d_inverse;
    std::vector<samples> d_reference_spectra;
    values d_autocorrelation;
    bool d_holds_pilot = false; ///< in those two. The next two keep the other kind of reference.
    std::vector<samples> d_other_spectra;
    values d_other_autocorrelation;
    std::vector<values> d_correlations;
    std::vector<echo> d_taps;
    samples d_batch;
    samples d_spectrum;
    samples d_sum;
};

} // namespace gr::otfs_isac::dsp
