// SIMD support for the loops that VOLK lacks.

#pragma once

#include <complex>

// A function so marked is compiled for several instruction sets, of which the loader picks one.
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define MULTIVERSIONED
#elif __GNUC__ >= 12
#define MULTIVERSIONED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define MULTIVERSIONED __attribute__((target_clones("avx512f", "fma", "default")))
#endif

namespace gr::otfs_isac::dsp {

/// Eight floats at any address, for loops whose sums the compiler would not keep in registers.
using lanes [[gnu::vector_size(32), gnu::aligned(4), gnu::may_alias]] = float;

/// sums += j values, for four complex numbers in each.
inline void add_times_j(lanes& sums, const lanes& values)
{
    sums +=
        lanes{ -1, 1, -1, 1, -1, 1, -1, 1 } * lanes{ values[1], values[0], values[3], values[2],
                                                     values[5], values[4], values[7], values[6] };
}

/// The sum of the four complex numbers.
inline std::complex<float> sum_of_samples(const lanes& values)
{
    using half [[gnu::vector_size(16)]] = float;
    const half sums = half{ values[0], values[1], values[2], values[3] } +
                      half{ values[4], values[5], values[6], values[7] };
    const half all = sums + half{ sums[2], sums[3], sums[2], sums[3] };
    return { all[0], all[1] };
}

inline float sum_of_lanes(const lanes& values)
{
    const auto sum = sum_of_samples(values);
    return sum.real() + sum.imag();
}

inline lanes* as_lanes(float* values) { return reinterpret_cast<lanes*>(values); }
inline const lanes* as_lanes(const float* values) { return reinterpret_cast<const lanes*>(values); }

} // namespace gr::otfs_isac::dsp
