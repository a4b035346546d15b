// Coarse acquisition: finds the strongest path at an unknown delay and carrier frequency offset
// (CFO).
//
// A short piece of the reference is correlated with the received samples by FFT, once for each
// frequency of a bank. The highest peak is interpolated between samples. The other peaks at its
// frequency are further arrivals, where they stand above the noise and its sidelobes.

#pragma once

#include "core/fft.h"
#include "core/shift.h"

#include <gnuradio/otfs_isac/waveform.h>

#include <optional>

namespace gr::otfs_isac::dsp {

/// A burst of the pilot alone.
samples pilot_burst(const waveform& shape);

/// After how many samples the pilot repeats.
size_t pilot_period(const waveform& shape);

/// How far before the strongest path the pilot alone can show another. A late path has a copy one
/// period earlier, which this keeps out unless the path is three quarters of a period late.
inline long max_pilot_lead(const waveform& shape)
{
    return static_cast<long>(pilot_period(shape) / 4);
}

/// The CFO of a clock that is off by so much.
double max_cfo_cycles(const waveform& shape, double clock_error_ppm);

/// A resolved peak of the power delay profile.
struct arrival {
    double delay_samples = 0;
    double power = 0; ///< the power gain, summed over the antennas
};

struct acquired_path {
    shift at;         ///< the delay to a small part of a sample, the Doppler shift to half a bin
    double share = 0; ///< of the received energy
    std::vector<arrival> arrivals; ///< by rising delay, this path among them
};

/// Where a path of unknown time and frequency may be.
struct search_span {
    long first_lag = 0;
    size_t lags = 1;
    double centre_cycles = 0;
    double reach_cycles = 0;
    long max_lead_samples = 0; ///< of an arrival before the strongest; 0 seeks no others
};

class path_acquisition
{
public:
    path_acquisition(size_t burst_samples, size_t max_lags);

    size_t piece_samples() const { return d_piece_samples; }

    /// Looks for the piece of the reference that begins at `offset`. Nothing if noise could be it.
    std::optional<acquired_path> operator()(const samples& reference, size_t offset,
                                            const antenna_samples& received,
                                            const search_span& span);

    /// The same, but tries the frequency of the last path found first.
    std::optional<acquired_path> follow(const samples& reference, const antenna_samples& received,
                                        const search_span& span);

private:
    void correlate(long bin, size_t lags);
    arrival interpolated(long lag) const;
    std::vector<arrival> resolved_peaks(arrival strongest, long max_lead_samples,
                                        double min_energy);

    size_t d_piece_samples;
    samples d_time;
    samples d_product;
    samples d_reference_spectrum;
    antenna_samples d_spectra;
    antenna_samples d_correlations;
    std::vector<float> d_energies; ///< of each lag
    fft d_forward;
    fft d_inverse;
    std::optional<acquired_path> d_last;
};

} // namespace gr::otfs_isac::dsp
