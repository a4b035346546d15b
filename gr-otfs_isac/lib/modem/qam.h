// Gray-coded square QAM: mapping, hard decisions, posterior moments and log-likelihood ratios
// (LLRs).

#pragma once

#include "core/vector_ops.h"

#include <cstdint>
#include <vector>

namespace gr::otfs_isac::dsp {

/// Square QAM of unit mean power, labelled as in 3GPP TS 38.211 section 5.1.
///
/// Even bits choose the real part and odd bits the imaginary part, so each axis is decided alone.
class qam
{
public:
    explicit qam(int order);

    size_t bits_per_symbol() const { return 2 * d_axis_bits; }
    sample map(const std::uint8_t* bits) const { return { level(bits), level(bits + 1) }; }
    void decide(sample symbol, std::uint8_t* bits) const;

    /// For symbols in complex Gaussian noise: writes each one's posterior mean, and returns the
    /// sum of their posterior variances.
    double posterior(const sample* symbols, double noise_power, sample* means, size_t count) const;

    /// Writes log(P(1) / P(0)) of each bit, the sign that gr-fec takes.
    void log_likelihood_ratios(const sample* symbols, double noise_power, float* ratios,
                               size_t count) const;

private:
    float level(const std::uint8_t* bits) const
    {
        size_t label = 0;
        for (size_t bit = 0; bit < d_axis_bits; ++bit) {
            label |= (bits[2 * bit] & 1U) << bit;
        }
        return d_levels[label];
    }
    void decide_axis(float value, std::uint8_t* bits) const;

    size_t d_axis_bits;
    float d_half_spacing;
    std::vector<float> d_levels; ///< by label, whose lowest bit is sent first
};

} // namespace gr::otfs_isac::dsp
