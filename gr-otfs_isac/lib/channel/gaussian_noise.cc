// The Box-Muller method, on counters hashed by MurmurHash3's finalizer.

#include "gaussian_noise.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cstring>

namespace gr::otfs_isac::dsp {

namespace {

inline std::uint32_t mixed(std::uint32_t value)
{
    value = (value ^ value >> 16) * 0x85EBCA6BU;
    value = (value ^ value >> 13) * 0xC2B2AE35U;
    return value ^ value >> 16;
}

/// The natural logarithm within 1e-6, by the series of atanh.
inline float logarithm(float value)
{
    constexpr std::int32_t root_half = 0x3F3504F3;
    std::int32_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    const std::int32_t exponent = (bits - root_half) >> 23;
    bits -= exponent * (1 << 23);
    std::memcpy(&value, &bits, sizeof bits);
    const float ratio = (value - 1) / (value + 1);
    const float square = ratio * ratio;
    return 0.69314718F * static_cast<float>(exponent) +
           ratio * (2 + square * (2.0F / 3 + square * (0.4F + square * (2.0F / 7))));
}

/// Box and Muller's method. The angle is four times one that is small enough for a short series.
MULTIVERSIONED
void add_piece(float* parts, std::uint32_t count, float power, std::uint64_t key)
{
    const auto low = static_cast<std::uint32_t>(key);
    const auto high = static_cast<std::uint32_t>(key >> 32);
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        const std::uint32_t counter = mixed(low + static_cast<std::uint32_t>(n));
        const auto level = static_cast<std::int32_t>(mixed(counter ^ high) >> 1);
        const auto phase = static_cast<std::int32_t>(mixed(counter + high + 0x9E3779B9U));
        const float radius =
            std::sqrt(std::abs(power * logarithm((static_cast<float>(level) + 0.5F) * 0x1p-31F)));
        const float angle = static_cast<float>(phase) * static_cast<float>(pi * 0x1p-33);
        const float square = angle * angle;
        const float sine =
            angle * (1 + square * (-1.0F / 6 + square * (1.0F / 120 - square * (1.0F / 5040))));
        const float cosine =
            1 + square * (-0.5F +
                          square * (1.0F / 24 + square * (-1.0F / 720 + square * (1.0F / 40320))));
        const float double_sine = 2 * sine * cosine;
        const float double_cosine = 1 - 2 * sine * sine;
        parts[2 * n] += radius * (1 - 2 * double_sine * double_sine);
        parts[2 * n + 1] += radius * 2 * double_sine * double_cosine;
    }
}

} // namespace

void gaussian_noise::add(sample* values, size_t count, double power)
{
    constexpr size_t piece = 1024;
    for (size_t at = 0; power > 0 && at < count; at += piece) {
        add_piece(parts(values + at), std::min(piece, count - at), static_cast<float>(power),
                  d_keys());
    }
}

} // namespace gr::otfs_isac::dsp
