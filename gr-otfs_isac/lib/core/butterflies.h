// Short Fourier transforms on vectors: each lane of the vectors is a transform of its own.

#pragma once

#include "wide_vectors.h"

namespace gr::otfs_isac::dsp::butterflies {

/// So many complex numbers, with their real and imaginary parts in separate vectors.
template <size_t Lanes>
struct split {
    wide<Lanes> real;
    wide<Lanes> imag;

    /// The two vectors as they lie in memory, whether they hold split or interleaved parts.
    INLINED static split load(const sample* from)
    {
        return { wide<Lanes>::load(from), wide<Lanes>::load(from + Lanes / 2) };
    }
    INLINED void store(sample* to) const
    {
        real.store(to);
        imag.store(to + Lanes / 2);
    }

    INLINED split operator+(const split& other) const
    {
        return { real + other.real, imag + other.imag };
    }
    INLINED split operator-(const split& other) const
    {
        return { real - other.real, imag - other.imag };
    }
    INLINED split operator*(const split& other) const
    {
        return { real * other.real - imag * other.imag, real * other.imag + imag * other.real };
    }
    INLINED split operator*(float factor) const { return { real * factor, imag * factor }; }
    INLINED split over_j() const { return { imag, -real }; }
    INLINED split times(float by_real, float by_imag) const
    {
        return { real * by_real - imag * by_imag, real * by_imag + imag * by_real };
    }
};

// These shuffles give the source of a lane in the first (Part 0) or second result.

template <int Part>
constexpr int interleaved_source(int lane, int lanes)
{
    return lane / 4 * 4 + lane % 2 * lanes + lane % 4 / 2 + 2 * Part;
}

/// The even or the odd groups of four lanes.
template <int Part>
constexpr int group_source(int lane, int)
{
    return (lane / 4 * 2 + Part) * 4 + lane % 4;
}

/// From interleaved parts to split ones. Lane n then holds the sample sample_in_lane(n).
template <size_t Lanes>
INLINED inline split<Lanes> separated(const split<Lanes>& in)
{
    return { in.real.template shuffled<separated_lane<0>>(in.imag),
             in.real.template shuffled<separated_lane<1>>(in.imag) };
}

constexpr size_t sample_in_lane(size_t lane, size_t lanes)
{
    return lane / 4 * 2 + lane % 4 / 2 * lanes / 2 + lane % 2;
}

/// The reverse of separated().
template <size_t Lanes>
INLINED inline split<Lanes> interleaved(const split<Lanes>& in)
{
    return { in.real.template shuffled<interleaved_source<0>>(in.imag),
             in.real.template shuffled<interleaved_source<1>>(in.imag) };
}

/// One step of a transposition: first within the groups of four lanes, then among them.
template <int Bit, size_t Lanes>
INLINED inline void exchange(wide<Lanes>& first, wide<Lanes>& second)
{
    const auto was = first;
    first = was.template shuffled<(Bit < 4 ? separated_lane<0> : group_source<0>)>(second);
    second = was.template shuffled<(Bit < 4 ? separated_lane<1> : group_source<1>)>(second);
}

/// Of a square, with as many rows as lanes.
template <int Bit = 1, size_t Lanes>
INLINED inline void transpose(split<Lanes> (&rows)[Lanes])
{
#pragma GCC unroll 16
    for (size_t row = 0; row < Lanes; ++row) {
        if ((row & Bit) == 0) {
            exchange<Bit>(rows[row].real, rows[row | Bit].real);
            exchange<Bit>(rows[row].imag, rows[row | Bit].imag);
        }
    }
    if constexpr (Bit < Lanes / 2) {
        transpose<2 * Bit>(rows);
    }
}

/// The forward transform, in place.
template <size_t Lanes>
INLINED inline void transform(split<Lanes> (&x)[5])
{
    // Of one and of two fifths of a cycle.
    constexpr float cosines[] = { 0.309016994F, -0.809016994F };
    constexpr float sines[] = { 0.951056516F, 0.587785252F };
    const split<Lanes> sums[] = { x[1] + x[4], x[2] + x[3] };
    const split<Lanes> differences[] = { (x[1] - x[4]).over_j(), (x[2] - x[3]).over_j() };
    const split<Lanes> even[] = { x[0] + sums[0] * cosines[0] + sums[1] * cosines[1],
                                  x[0] + sums[0] * cosines[1] + sums[1] * cosines[0] };
    const split<Lanes> odd[] = { differences[0] * sines[0] + differences[1] * sines[1],
                                 differences[0] * sines[1] - differences[1] * sines[0] };
    x[0] = x[0] + sums[0] + sums[1];
    x[1] = even[0] + odd[0];
    x[2] = even[1] + odd[1];
    x[3] = even[1] - odd[1];
    x[4] = even[0] - odd[0];
}

/// The same for a power of two up to 16, from the transforms of its even and its odd inputs.
/// `IsPadded` says that the second half of the inputs are zeros.
template <bool IsPadded = false, size_t Lanes, size_t Length>
INLINED inline void transform(split<Lanes> (&x)[Length])
{
    // Of the first eight sixteenths of a cycle. The sine is the cosine a quarter earlier.
    constexpr float cosines[] = { 1, 0.923879533F,  0.707106781F,  0.382683432F,
                                  0, -0.382683432F, -0.707106781F, -0.923879533F };
    constexpr size_t half = Length / 2;
    split<Lanes> even[half];
    split<Lanes> odd[half];
#pragma GCC unroll 8
    for (size_t n = 0; n < half; ++n) {
        even[n] = x[2 * n];
        odd[n] = x[2 * n + 1];
    }
    if constexpr (half > 1) {
        transform<IsPadded>(even);
        transform<IsPadded>(odd);
    } else if constexpr (IsPadded) {
        x[1] = x[0];
        return;
    }
#pragma GCC unroll 8
    for (size_t k = 0; k < half; ++k) {
        const size_t sixteenths = k * 8 / half;
        const float cosine = cosines[sixteenths];
        const float sine = cosines[sixteenths < 4 ? 4 - sixteenths : sixteenths - 4];
        // With the cosine factored out, each product is part of a fused multiply-add.
        const auto turned = sixteenths == 0 ? odd[k]
                            : sixteenths == 4
                                ? odd[k].over_j()
                                : (odd[k] + odd[k].over_j() * (sine / cosine)) * cosine;
        x[k] = even[k] + turned;
        x[k + half] = even[k] - turned;
    }
}

} // namespace gr::otfs_isac::dsp::butterflies
