// Seeded complex white Gaussian noise, from hashed counters so that it vectorizes.

#pragma once

#include "core/vector_ops.h"

#include <cstdint>
#include <random>

namespace gr::otfs_isac::dsp {

class gaussian_noise
{
public:
    explicit gaussian_noise(std::uint64_t seed) : d_keys(seed) {}

    void add(sample* values, size_t count, double power);

private:
    std::mt19937_64 d_keys;
};

} // namespace gr::otfs_isac::dsp
