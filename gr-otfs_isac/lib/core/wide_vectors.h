// Loops that are written once, and run on the widest vectors that the processor has.
//
// MULTIVERSIONED serves for a loop that the compiler vectorizes itself. One on explicit vectors
// must know their width, and on_widest_vectors() tells it.
//
// Everything here is inlined into a caller that is compiled for the instruction set. Vectors are
// wrapped in structures, since a bare one is passed differently with each instruction set.

#pragma once

#include "vector_ops.h"

#include <cstring>
#include <utility>

#define INLINED __attribute__((always_inline))

namespace gr::otfs_isac::dsp {

/// The floats in this processor's vectors: 16 with AVX-512, 8 with AVX2, and otherwise 4.
size_t widest_lanes();

template <size_t Lanes>
struct vector_types;
template <>
struct vector_types<4> {
    using floats [[gnu::vector_size(16)]] = float;
    using indices [[gnu::vector_size(16)]] = int;
};
template <>
struct vector_types<8> {
    using floats [[gnu::vector_size(32)]] = float;
    using indices [[gnu::vector_size(32)]] = int;
};
template <>
struct vector_types<16> {
    using floats [[gnu::vector_size(64)]] = float;
    using indices [[gnu::vector_size(64)]] = int;
};

/// The source of a lane when two vectors' real (Part 0) or imaginary parts are gathered. Each stays
/// within its group of four lanes, which is quickest.
template <int Part>
constexpr int separated_lane(int lane, int lanes)
{
    return lane / 4 * 4 + lane % 4 / 2 * lanes + lane % 2 * 2 + Part;
}

/// The lane in which that leaves a sample.
constexpr int lane_of_sample(int index, int lanes)
{
    return index % (lanes / 2) / 2 * 4 + index / (lanes / 2) * 2 + index % 2;
}

/// So many floats, or half as many samples. Arithmetic is lane by lane.
template <size_t Lanes>
struct wide {
    static constexpr size_t lanes = Lanes;
    static constexpr size_t width = Lanes / 2; ///< in samples
    using floats = typename vector_types<Lanes>::floats;

    floats values;

    /// From and to any address.
    INLINED static wide load(const float* from)
    {
        floats loaded;
        std::memcpy(&loaded, from, sizeof loaded);
        return { loaded };
    }
    INLINED void store(float* to) const
    {
        const floats stored = values;
        std::memcpy(to, &stored, sizeof stored);
    }
    INLINED static wide load(const sample* from) { return load(parts(from)); }
    INLINED void store(sample* to) const { store(parts(to)); }

    INLINED wide operator-() const { return { -values }; }
    INLINED wide operator+(const wide& other) const { return { values + other.values }; }
    INLINED wide operator-(const wide& other) const { return { values - other.values }; }
    INLINED wide operator*(const wide& other) const { return { values * other.values }; }
    INLINED wide operator*(float factor) const { return { values * factor }; }
    INLINED void operator+=(const wide& other) { values += other.values; }
    INLINED void operator-=(const wide& other) { values -= other.values; }

    /// Lane n is lane Source(n, Lanes) of this vector, or from Lanes up of the other.
    template <int (*Source)(int, int)>
    INLINED wide shuffled(const wide& other) const
    {
        return shuffled<Source>(other, std::make_integer_sequence<int, Lanes>{});
    }

    /// Each sample's real part twice, its imaginary part twice, and the two exchanged.
    INLINED wide reals() const { return shuffled<even_lane>(*this); }
    INLINED wide imags() const { return shuffled<odd_lane>(*this); }
    INLINED wide swapped() const { return shuffled<other_lane>(*this); }

    /// The even lanes of this vector, and the odd ones of the other.
    INLINED wide with_odd_of(const wide& other) const { return shuffled<alternate>(other); }

    /// The same sample in every place.
    INLINED static wide filled(float real, float imag)
    {
        // GCC would shuffle a variable's copies through memory, so only constants are shuffled.
        const wide ones{ floats{} + 1 };
        const wide zeros{ floats{} };
        return ones.with_odd_of(zeros) * real + zeros.with_odd_of(ones) * imag;
    }

    INLINED wide times_j() const { return swapped() * filled(-1, 1); }

    /// The samples' complex products.
    INLINED wide times(const wide& other) const
    {
        return *this * other.reals() + times_j() * other.imags();
    }
    INLINED wide times_conjugate(const wide& other) const
    {
        return *this * other.reals() - times_j() * other.imags();
    }

    /// |sample|^2 of as many samples as there are lanes.
    INLINED static wide energies(const sample* from)
    {
        const wide first = load(from) * load(from);
        const wide second = load(from + width) * load(from + width);
        const wide sums = first.template shuffled<separated_lane<0>>(second) +
                          first.template shuffled<separated_lane<1>>(second);
        return sums.template shuffled<lane_of_sample>(sums);
    }

    INLINED sample sum_of_samples() const
    {
        if constexpr (Lanes == 4) {
            return { values[0] + values[2], values[1] + values[3] };
        } else {
            wide<Lanes / 2> halves[2];
            std::memcpy(halves, &values, sizeof values);
            return (halves[0] + halves[1]).sum_of_samples();
        }
    }
    INLINED float sum_of_lanes() const
    {
        const sample sum = sum_of_samples();
        return sum.real() + sum.imag();
    }

private:
    static constexpr int even_lane(int lane, int) { return lane & ~1; }
    static constexpr int odd_lane(int lane, int) { return lane | 1; }
    static constexpr int other_lane(int lane, int) { return lane ^ 1; }
    static constexpr int alternate(int lane, int all) { return lane + lane % 2 * all; }

    template <int (*Source)(int, int), int... Lane>
    INLINED wide shuffled(const wide& other, std::integer_sequence<int, Lane...>) const
    {
#ifdef __clang__
        return { __builtin_shufflevector(values, other.values, Source(Lane, Lanes)...) };
#else
        constexpr typename vector_types<Lanes>::indices sources{ Source(Lane, Lanes)... };
        return { __builtin_shuffle(values, other.values, sources) };
#endif
    }
};

/// A sum of vectors, each times a sample. Keeping the sample's two parts apart until the end saves
/// a shuffle for each term.
template <typename Wide>
struct weighted_sum {
    Wide by_real = {};
    Wide by_imag = {};

    INLINED void add(const sample& weight, const Wide& term)
    {
        by_real += term * parts(&weight)[0];
        by_imag += term * parts(&weight)[1];
    }
    INLINED Wide sum() const { return by_real + by_imag.times_j(); }
};

/// Likewise a sum of conj(a) b.
template <typename Wide>
struct conjugate_products {
    Wide by_real = {};
    Wide by_imag = {};

    INLINED void add(const Wide& a, const Wide& b)
    {
        by_real += a.reals() * b;
        by_imag += a.imags() * b;
    }
    INLINED Wide sum() const { return by_real - by_imag.times_j(); }
};

#ifdef __x86_64__

#define FOR_AVX2 __attribute__((target("avx2,fma")))
#define FOR_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma")))

template <typename Loop>
FOR_AVX2 auto on_avx2(Loop loop)
{
    return loop(wide<8>{});
}

template <typename Loop>
FOR_AVX512 auto on_avx512(Loop loop)
{
    return loop(wide<16>{});
}

#endif

/// Calls an INLINED lambda with a vector of zeros, whose type is the one to use. It should capture
/// by value: whatever it reaches by reference is read again after each store.
template <typename Loop>
auto on_widest_vectors(Loop loop)
{
#ifdef __x86_64__
    static const size_t lanes = widest_lanes();
    if (lanes > 4) {
        return lanes == 16 ? on_avx512(loop) : on_avx2(loop);
    }
#endif
    return loop(wide<4>{});
}

} // namespace gr::otfs_isac::dsp
