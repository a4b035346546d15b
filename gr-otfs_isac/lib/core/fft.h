// The discrete Fourier transform: X[k] = sum over n of x[n] exp(-j 2 pi n k / length), and with
// the opposite sign for the inverse. Neither is scaled. FFTW does the sizes that vector_fft cannot.

#pragma once

#include "vector_fft.h"

#include <memory>

struct fftwf_plan_s;

namespace gr::otfs_isac::dsp {

/// The smallest length from `minimum` up that is quick to transform.
size_t fast_length(size_t minimum);

/// An unscaled transform down each column of a row-major matrix with `length` rows.
class fft
{
public:
    fft(size_t length, direction way, size_t columns = 1);

    /// The buffers must be distinct and aligned, as `samples` are. The input is kept.
    void operator()(const sample* in, sample* out) const;

    /// Whether a buffer is aligned as well as the transform needs.
    static bool can_use(const sample* values);

    /// Transforms signal[first] onward, with zeros beyond the signal's ends. For one column only;
    /// `scratch` must have the transform's length.
    void of_window(const samples& signal, long first, samples& scratch, sample* out) const;

    /// Transforms half the length of `in`, which need not be aligned, followed by zeros. Each real
    /// and each imaginary part is first multiplied by its own weight. `scratch` is as above.
    void of_first_half(const sample* in, const samples& weights, samples& scratch,
                       sample* out) const;

private:
    std::optional<vector_fft> d_own;
    std::shared_ptr<fftwf_plan_s> d_plan; ///< without that
};

} // namespace gr::otfs_isac::dsp
