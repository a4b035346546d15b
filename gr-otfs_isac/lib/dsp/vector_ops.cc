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
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t n = 0; n < 2 * piece; ++n) {
            sum += own[n] * own[n];
        }
        energies[index] = sum;
    }
}

void copy_window(samples& out, const samples& signal, long first, size_t count)
{
    const long begin = std::max(first, 0L);
    const long end = std::min(first + static_cast<long>(count), static_cast<long>(signal.size()));
    auto next = out.begin();
    if (begin < end) {
        next = std::copy(signal.begin() + begin, signal.begin() + end,
                         std::fill_n(next, begin - first, 0));
    }
    std::fill(next, out.end(), 0);
}

void filter_centred(samples& out, const samples& in, const samples& taps)
{
    constexpr size_t piece = 2048;
    samples padded(piece + taps.size());
    out.assign(in.size(), 0);
    for (size_t at = 0; at < in.size(); at += piece) {
        copy_window(padded, in, static_cast<long>(at) - static_cast<long>(taps.size() / 2),
                    padded.size());
        for (size_t tap = 0; tap < taps.size(); ++tap) {
            add_scaled(&out[at], &padded[taps.size() - 1 - tap], taps[tap],
                       std::min(piece, in.size() - at));
        }
    }
}

// VOLK's rotator steps in single precision and drifts by milliradians over a long burst.
MULTIVERSIONED
void rotate(sample* out, const sample* in, size_t count, double first_cycles, double step_cycles)
{
    constexpr size_t piece = 64;
    std::array<sample, piece> within;
    const auto step = phasor(step_cycles);
    std::complex<double> stride = 1;
    for (auto& turn : within) {
        turn = sample(stride);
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
