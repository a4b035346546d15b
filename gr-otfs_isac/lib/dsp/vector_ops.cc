#include "vector_ops.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

// Loops that VOLK lacks are compiled for several instruction sets and chosen at load time.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define MULTIVERSIONED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define MULTIVERSIONED
#endif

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

} // namespace gr::otfs_isac::dsp
