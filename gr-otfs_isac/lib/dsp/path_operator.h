#pragma once

#include "fft.h"

namespace gr::otfs_isac::dsp {

/// A delay and a Doppler shift in the units of the sample clock.
struct shift {
    double delay_samples = 0;
    double doppler_cycles = 0; ///< per sample
};

/// Turns a spectrum in FFT order into that of the same signal, `delay_samples` later.
void delay_spectrum(sample* out, const sample* in, size_t length, double delay_samples);

/// Makes band-limited, delayed and Doppler-shifted copies of one signal.
///
/// The signal fills its band, so its interpolation kernel is a sinc that no short filter can
/// stand in for. The delay is a phase ramp on the transform of the whole signal.
class path_operator
{
public:
    /// The signal and its delay must fit in `min_length`, or the end wraps to the start.
    explicit path_operator(size_t min_length);

    size_t length() const { return d_spectrum.size(); }
    void set_signal(const sample* signal, size_t count);

    /// echo[n] = s(n - delay) exp(j 2 pi doppler (n - zero_phase_sample)).
    void apply(shift by, double zero_phase_sample, size_t count, sample* echo);

private:
    samples d_spectrum;
    samples d_delayed;
    samples d_time;
    fft d_forward;
    fft d_inverse;
};

} // namespace gr::otfs_isac::dsp
