// Vector loops in single precision.
//
// Long vectors are taken in pieces of 8 or 16 KiB. A piece stays in the first-level cache, and
// adding the pieces' sums in double precision keeps the rounding error from growing with the
// length.

#include "vector_ops.h"

#include "multiversioned.h"
#include "wide_vectors.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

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

void piece_energies(float* energies, const sample* values, size_t piece, size_t pieces)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t at_once = 4;
        for (size_t index = 0; index < pieces; ++index) {
            const sample* own = values + index * piece;
            vector sums[at_once] = {};
            size_t n = 0;
            for (; n + at_once * vector::width <= piece; n += at_once * vector::width) {
#pragma GCC unroll 4
                for (size_t one = 0; one < at_once; ++one) {
                    const auto loaded = vector::load(own + n + one * vector::width);
                    sums[one] += loaded * loaded;
                }
            }
            for (; n + vector::width <= piece; n += vector::width) {
                sums[0] += vector::load(own + n) * vector::load(own + n);
            }
            float sum = ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum_of_lanes();
            for (; n < piece; ++n) {
                sum += std::norm(own[n]);
            }
            energies[index] = sum;
        }
    });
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

void filter_centred(samples& out, const samples& in, const samples& taps)
{
    constexpr size_t piece = 2048;
    samples padded(piece + taps.size());
    samples filtered(piece);
    out.resize(in.size());
    for (size_t at = 0; at < in.size(); at += piece) {
        copy_window(padded, in, static_cast<long>(at) - static_cast<long>(taps.size() / 2),
                    padded.size());
        const size_t length = std::min(piece, in.size() - at);
        on_widest_vectors([&, length](const auto& zeros) INLINED {
            using vector = std::decay_t<decltype(zeros)>;
            constexpr size_t at_once = 4;
            for (size_t first = 0; first < length; first += at_once * vector::width) {
                weighted_sum<vector> sums[at_once];
                for (size_t tap = 0; tap < taps.size(); ++tap) {
                    const sample* values = &padded[first + taps.size() - 1 - tap];
#pragma GCC unroll 4
                    for (size_t n = 0; n < at_once; ++n) {
                        sums[n].add(taps[tap], vector::load(values + n * vector::width));
                    }
                }
#pragma GCC unroll 4
                for (size_t n = 0; n < at_once; ++n) {
                    sums[n].sum().store(&filtered[first + n * vector::width]);
                }
            }
        });
        std::copy_n(filtered.begin(), length, &out[at]);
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

void multiply(sample* out, const sample* a, const sample* b, size_t count)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        size_t n = 0;
        for (; n + vector::width <= count; n += vector::width) {
            vector::load(a + n).times(vector::load(b + n)).store(out + n);
        }
        std::transform(a + n, a + count, b + n, out + n, std::multiplies<>());
    });
}

void multiply_conjugate(sample* out, const sample* a, const sample* b, size_t count)
{
    on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        size_t n = 0;
        for (; n + vector::width <= count; n += vector::width) {
            vector::load(a + n).times_conjugate(vector::load(b + n)).store(out + n);
        }
        for (; n < count; ++n) {
            out[n] = a[n] * std::conj(b[n]);
        }
    });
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

double combine_and_measure(sample* out, float a, const sample* first, float b, const sample* second,
                           size_t count)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t piece = 2048;
        constexpr size_t at_once = 4; // one sum would wait for each addition in turn
        constexpr size_t step = at_once * vector::width;
        double total = 0;
        size_t n = 0;
        while (n + step <= count) {
            vector sums[at_once] = {};
            for (const size_t end = std::min(n + piece, count); n + step <= end; n += step) {
#pragma GCC unroll 4
                for (size_t one = 0; one < at_once; ++one) {
                    const size_t at = n + one * vector::width;
                    const auto value = vector::load(first + at) * a + vector::load(second + at) * b;
                    value.store(out + at);
                    sums[one] += value * value;
                }
            }
            total += ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum_of_lanes();
        }
        for (; n < count; ++n) {
            out[n] = a * first[n] + b * second[n];
            total += std::norm(out[n]);
        }
        return total;
    });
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
