// Interpolates a signal half-way between its samples:
//
//   out[n] = sum over k of in[k] sinc(n - k + 1/2)
//
// The signal may fill its band, so the sinc cannot be cut short, and one FFT over a whole burst
// does not fit the cache. So a Gaussian window splits the sinc in two, as in Ewald summation. The
// part under the window is a short filter, applied by overlap-save. What remains are the far tails.
// They alternate in sign and otherwise change slowly, so they pass only a narrow band around half
// the sample rate, which is filtered at a sixteenth of the rate. The error is below -65 dB.

#pragma once

#include "core/fft.h"

namespace gr::otfs_isac::dsp {

class half_sample_shift
{
public:
    /// For signals of at least so many samples.
    explicit half_sample_shift(size_t min_length);

    /// The length that the signals must have.
    size_t length() const { return d_length; }

    /// The adjoint interpolates half a sample earlier instead. `out` must not be `in`.
    void operator()(const samples& in, samples& out, bool adjoint = false);

private:
    /// A circular convolution.
    struct fft_filter {
        explicit fft_filter(size_t length);

        /// Filters signal[first] onward into `values`.
        void apply(const samples& signal, long first, bool adjoint);

        samples response;
        samples spectrum;
        samples values;
        fft forward;
        fft inverse;
    };

    size_t d_length;
    fft_filter d_near;
    fft_filter d_tails;
};

} // namespace gr::otfs_isac::dsp
