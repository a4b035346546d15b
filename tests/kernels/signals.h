#pragma once

#include "core/vector_ops.h"

#include <random>

namespace gr::otfs_isac::test {

inline dsp::samples noise(size_t count, unsigned seed)
{
    std::mt19937 random(seed);
    std::normal_distribution<float> normal(0, std::sqrt(0.5F));
    dsp::samples values(count);
    for (auto& value : values) {
        value = { normal(random), normal(random) };
    }
    return values;
}

/// The root of the error's energy over that of what is wanted.
template <typename Plain>
double relative_error(const dsp::samples& found, const Plain& wanted)
{
    double error = 0;
    double size = 1e-30;
    for (size_t n = 0; n < found.size(); ++n) {
        const std::complex<double> plain = wanted(n);
        error += std::norm(std::complex<double>(found[n]) - plain);
        size += std::norm(plain);
    }
    return std::sqrt(error / size);
}

} // namespace gr::otfs_isac::test
