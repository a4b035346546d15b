// The sample types, and the vector loops on them: inner products, phase rotation and FIR filters.

#pragma once

#include <volk/volk_alloc.hh>

#include <algorithm>
#include <complex>
#include <cstddef>
#include <vector>

namespace gr::otfs_isac::dsp {

using sample = std::complex<float>;
using samples = volk::vector<sample>;

/// A window of samples from each antenna.
using antenna_samples = std::vector<samples>;

/// The same memory as interleaved real and imaginary parts.
inline float* parts(sample* values) { return reinterpret_cast<float*>(values); }
inline const float* parts(const sample* values) { return reinterpret_cast<const float*>(values); }

constexpr double pi = 3.14159265358979323846;

/// exp(j 2 pi cycles)
inline std::complex<double> phasor(double cycles) { return std::polar(1.0, 2 * pi * cycles); }

inline double sinc(double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); }

/// The sum of conj(a) b, with an error that does not grow with the length.
std::complex<double> dot(const sample* a, const sample* b, size_t count);

/// The sum of |value|^2.
double energy(const sample* values, size_t count);

/// std::fill is several times slower on complex numbers.
inline void set_zero(sample* values, size_t count) { std::fill_n(parts(values), 2 * count, 0.0F); }

/// Writes the energies of `pieces` consecutive runs of `piece` samples.
void piece_energies(float* energies, const sample* values, size_t piece, size_t pieces);

/// out[n] = in[n] exp(j 2 pi (first_cycles + n step_cycles)). May work in place.
void rotate(sample* out, const sample* in, size_t count, double first_cycles, double step_cycles);

/// Fills `out` with `count` samples from `first` on, and zeros wherever there are none.
void copy_window(samples& out, const samples& signal, long first, size_t count);

/// out[n] = the sum of taps[k] in[n + middle - k], for an odd number of taps and zeros beyond `in`.
void filter_centred(samples& out, const samples& in, const samples& taps);

/// out = a b, and out = a conj(b). May work in place. VOLK's have no form for AVX-512.
void multiply(sample* out, const sample* a, const sample* b, size_t count);
void multiply_conjugate(sample* out, const sample* a, const sample* b, size_t count);

/// sum += scale in
void add_scaled(sample* sum, const sample* in, sample scale, size_t count);

/// out = a first + b second. May work in place.
void combine(sample* out, float a, const sample* first, float b, const sample* second,
             size_t count);

/// The same, and returns the energy of the result.
double combine_and_measure(sample* out, float a, const sample* first, float b, const sample* second,
                           size_t count);

/// out[n] = the sum of taps[|k|] in[n + k]. `in` must reach that far beyond both its ends.
void filter_symmetric(sample* out, const sample* in, const std::vector<float>& taps, size_t count);

} // namespace gr::otfs_isac::dsp
