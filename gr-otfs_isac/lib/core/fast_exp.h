// An exponential for loops that the compiler is to vectorize.

#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gr::otfs_isac::dsp {

/// exp(x) for x <= 0, within 1e-4 of its value. It stops at 2^-60.
/// The whole part of x / ln 2 becomes the float's exponent, and a cubic fit gives 2^rest.
inline float fast_exp(float x)
{
    const float exponent = std::max(x * 1.442695F, -60.0F) + 127;
    const auto whole = static_cast<std::int32_t>(exponent);
    const float rest = exponent - static_cast<float>(whole);
    const std::int32_t bits = whole << 23;
    float power = 0;
    std::memcpy(&power, &bits, sizeof power);
    return power * (1 + rest * (0.6951F + rest * (0.2276F + rest * 0.0771F)));
}

} // namespace gr::otfs_isac::dsp
