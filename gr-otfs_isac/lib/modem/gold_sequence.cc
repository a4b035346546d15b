// A Gold sequence: the sum of two shift registers of 31 bits, with the feedback polynomials
// x^31 + x^3 + 1 and x^31 + x^3 + x^2 + x + 1.

#include "gold_sequence.h"

namespace gr::otfs_isac::dsp {

std::vector<std::uint8_t> gold_sequence(std::uint32_t seed, size_t count)
{
    constexpr size_t discarded = 1600; // the standard's N_c
    std::vector<std::uint8_t> bits(count);
    std::uint32_t first = 1;
    std::uint32_t second = seed;
    for (size_t n = 0; n < discarded + count; ++n) {
        if (n >= discarded) {
            bits[n - discarded] = (first ^ second) & 1U;
        }
        first = first >> 1 | ((first ^ first >> 3) & 1U) << 30;
        second = second >> 1 | ((second ^ second >> 1 ^ second >> 2 ^ second >> 3) & 1U) << 30;
    }
    return bits;
}

} // namespace gr::otfs_isac::dsp
