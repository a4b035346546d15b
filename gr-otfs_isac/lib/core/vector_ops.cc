// Vector loops in single precision.
//
// Long vectors are taken in pieces of 8 or 16 KiB. A piece stays in the first-level cache, and
// adding the pieces' sums in double precision keeps the rounding error from growing with the
// length.

#include "vector_ops.h"

#include "multiversioned.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

std::complex<double> dot(const sample* a, const sample* b, size_t count)
{
    constexpr size_t piece = 2048;
    std::complex<double> sum = 0;
    for (size_t at = 0; at < count; at += piece) {
        sample part;
        volk_32fc_x2_conjugate_dot_prod_32fc(&part, b + at, a + at, std::min(piece, count - at));
        sum += part;
    }
    return sum;
}

MULTIVERSIONED
void piece_energies(float* energies, const sample* values, size_t piece, size_t pieces)
{
    for (size_t index = 0; index < pieces; ++index) {
        const float* own = parts(values + index * piece);
        const lanes* wide = as_lanes(own);
        lanes sums[4] = {};
        for (size_t n = 0; n < piece / 16; ++n, wide += 4) {
            sums[0] += wide[0] * wide[0];
            sums[1] += wide[1] * wide[1];
            sums[2] += wide[2] * wide[2];
            sums[3] += wide[3] * wide[3];
        }
        const lanes all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        float sum =
            ((all[0] + all[4]) + (all[2] + all[6])) + ((all[1] + all[5]) + (all[3] + all[7]));
        for (size_t n = piece / 16 * 32; n < 2 * piece; ++n) {
            sum += own[n] * own[n];
        }
        energies[index] = sum;
    }
}

double energy(const sample* values, size_t count)
{
    constexpr size_t piece = 2048;
    double sum = 0;
    for (size_t at = 0; at < count; at += piece) {
        float part = 0;
        piece_energies(&part, values + at, std::min(piece, count - at), 1);
        sum += part;
    }
    return sum;
}

void copy_window(samples& out, const samples& signal, long first, size_t count)
{
    const long begin = std::max(first, 0L);
    const long end = std::min(first + static_cast<long>(count), static_cast<long>(signal.size()));
    size_t written = 0;
    if (begin < end) {
        set_zero(out.data(), begin - first);
        std::copy(signal.begin() + begin, signal.begin() + end, out.begin() + (begin - first));
        written = end - first;
    }
    set_zero(out.data() + written, out.size() - written);
}

MULTIVERSIONED
void filter_centred(samples& out, const samples& in, const samples& taps)
{
    constexpr size_t piece = 2048;
    constexpr size_t at_once = 4; // vectors of four samples
    samples padded(piece + taps.size());
    out.resize(in.size());
    for (size_t at = 0; at < in.size(); at += piece) {
        copy_window(padded, in, static_cast<long>(at) - static_cast<long>(taps.size() / 2),
                    padded.size());
        const size_t length = std::min(piece, in.size() - at);
        for (size_t first = 0; first < length; first += 4 * at_once) {
            lanes by_real[at_once] = {};
            lanes by_imaginary[at_once] = {};
            for (size_t tap = 0; tap < taps.size(); ++tap) {
                const lanes* values = as_lanes(parts(&padded[first + taps.size() - 1 - tap]));
#pragma GCC unroll 4
                for (size_t one = 0; one < at_once; ++one) {
                    by_real[one] += taps[tap].real() * values[one];
                    by_imaginary[one] += taps[tap].imag() * values[one];
                }
            }
            std::array<sample, 4 * at_once> sums;
#pragma GCC unroll 4
            for (size_t one = 0; one < at_once; ++one) {
                add_times_j(by_real[one], by_imaginary[one]);
                as_lanes(parts(sums.data()))[one] = by_real[one];
            }
            std::copy_n(sums.begin(), std::min(sums.size(), length - first), &out[at + first]);
        }
    }
}

// VOLK's rotator steps in single precision and drifts by milliradians over a long burst. Here
// a table holds the rotation within a short piece, and pieces step in double precision.
MULTIVERSIONED
void rotate(sample* out, const sample* in, size_t count, double first_cycles, double step_cycles)
{
    constexpr size_t piece = 64;
    std::array<sample, piece> within;
    const auto step = phasor(step_cycles);
    std::complex<double> stride = 1;
    for (auto& rotation : within) {
        rotation = sample(stride);
        stride *= step;
    }
    auto start = phasor(first_cycles - std::floor(first_cycles));
    for (size_t at = 0; at < count; at += piece) {
        const sample first(start);
        const size_t length = std::min(piece, count - at);
        for (size_t n = 0; n < length; ++n) {
            out[at + n] = in[at + n] * (first * within[n]);
        }
        start *= stride;
    }
}

MULTIVERSIONED
void add_scaled(sample* sum, const sample* in, sample scale, size_t count)
{
    for (size_t n = 0; n < count; ++n) {
        sum[n] += scale * in[n];
    }
}

MULTIVERSIONED
void combine(sample* out, float a, const sample* first, float b, const sample* second, size_t count)
{
    auto* result = parts(out);
    const auto* x = parts(first);
    const auto* y = parts(second);
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        result[n] = a * x[n] + b * y[n];
    }
}

MULTIVERSIONED
double combine_and_measure(sample* out, float a, const sample* first, float b, const sample* second,
                           size_t count)
{
    constexpr size_t piece = 4096;
    float* result = parts(out);
    const float* x = parts(first);
    const float* y = parts(second);
    double total = 0;
    size_t n = 0;
    while (n + 16 <= 2 * count) {
        lanes sums[2] = {};
        for (const size_t end = std::min(n + piece, 2 * count); n + 16 <= end; n += 16) {
            for (size_t half = 0; half < 2; ++half) {
                const lanes value = a * as_lanes(x + n)[half] + b * as_lanes(y + n)[half];
                as_lanes(result + n)[half] = value;
                sums[half] += value * value;
            }
        }
        for (size_t lane = 0; lane < 8; ++lane) {
            total += sums[0][lane] + sums[1][lane];
        }
    }
    for (; n < 2 * count; ++n) {
        result[n] = a * x[n] + b * y[n];
        total += result[n] * result[n];
    }
    return total;
}

MULTIVERSIONED
void filter_symmetric(sample* out, const sample* in, const std::vector<float>& taps, size_t count)
{
    constexpr size_t piece = 1024;
    for (size_t at = 0; at < 2 * count; at += piece) {
        const size_t length = std::min(piece, 2 * count - at);
        float* sums = parts(out) + at;
        std::fill_n(sums, length, 0.0F);
        for (size_t tap = 0; tap < taps.size(); ++tap) {
            const float weight = tap == 0 ? taps[0] / 2 : taps[tap];
            const float* before = parts(in - tap) + at;
            const float* after = parts(in + tap) + at;
#pragma omp simd
            for (size_t n = 0; n < length; ++n) {
                sums[n] += weight * (before[n] + after[n]);
            }
        }
    }
}

} // namespace gr::otfs_isac::dsp
