// The discrete Fourier transform, by FFTW: X[k] = sum over n of x[n] exp(-j 2 pi n k / length),
// and with the opposite sign for the inverse. Neither is scaled.

#pragma once

#include "vector_ops.h"

#include <cstdint>
#include <memory>

struct fftwf_plan_s;

namespace gr::otfs_isac::dsp {

enum class direction : std::uint8_t { forward, inverse };

/// The smallest length from `minimum` up that FFTW transforms quickly.
size_t fast_length(size_t minimum);

/// An unscaled transform down each column of a row-major matrix with `length` rows.
class fft
{
public:
    fft(size_t length, direction way, size_t columns = 1);

    /// The same, but writes each column's transform as a row. That is quicker up to 64 rows.
    static fft transposing(size_t length, direction way, size_t columns);

    /// The buffers must be distinct and aligned, as `samples` are. The input is kept.
    void operator()(const sample* in, sample* out) const;

    /// Whether a buffer is aligned as well as the transform needs.
    static bool can_use(const sample* values);

    /// Transforms signal[first] onward, with zeros beyond the signal's ends. For one column only;
    /// `scratch` must have the transform's length.
    void of_window(const samples& signal, long first, samples& scratch, sample* out) const;

private:
    fft(size_t length, direction way, size_t columns, bool transposes);

    std::shared_ptr<fftwf_plan_s> d_plan;
};

} // namespace gr::otfs_isac::dsp
