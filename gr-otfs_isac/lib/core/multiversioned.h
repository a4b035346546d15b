// SIMD support for the loops that VOLK lacks.

#pragma once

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

inline lanes* as_lanes(float* values) { return reinterpret_cast<lanes*>(values); }
inline const lanes* as_lanes(const float* values) { return reinterpret_cast<const lanes*>(values); }

} // namespace gr::otfs_isac::dsp
