// QAM as two independent amplitude axes. In complex noise of power N, a received value y gives the
// level a the posterior weight exp(-(y - a)^2 / N). `precision` is 1 / N.

#include "qam.h"

#include "core/fast_exp.h"
#include "core/multiversioned.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

constexpr size_t max_levels = 8; // on each axis of 64-QAM

/// Writes each value's posterior mean, and returns the sum of the posterior variances. Weights are
/// taken relative to the nearest level's, so that they cannot all underflow.
MULTIVERSIONED
float axis_posterior(const float* values, const std::vector<float>& levels, float precision,
                     float* means, size_t count)
{
    constexpr size_t piece = 256;
    float variance_sum = 0;
    for (size_t at = 0; at < count; at += piece, values += piece, means += piece) {
        const size_t length = std::min(piece, count - at);
        std::array<float, piece> nearest;
        std::array<float, piece> total{};
        std::array<float, piece> first_moment{};
        std::array<float, piece> second_moment{};
        nearest.fill(HUGE_VALF);
        for (const float level : levels) {
#pragma omp simd
            for (size_t n = 0; n < length; ++n) {
                nearest[n] = std::min(float{ nearest[n] }, level * (level - 2 * values[n]));
            }
        }
        for (const float level : levels) {
#pragma omp simd
            for (size_t n = 0; n < length; ++n) {
                const float weight = fast_exp(
                    precision * std::min(nearest[n] - level * (level - 2 * values[n]), 0.0F));
                total[n] += weight;
                first_moment[n] += weight * level;
                second_moment[n] += weight * level * level;
            }
        }
#pragma omp simd reduction(+ : variance_sum)
        for (size_t n = 0; n < length; ++n) {
            const float share = 1 / total[n];
            means[n] = first_moment[n] * share;
            variance_sum += second_moment[n] * share - means[n] * means[n];
        }
    }
    return variance_sum;
}

/// The same for two levels, where the mean is a hyperbolic tangent.
MULTIVERSIONED
float binary_posterior(const float* values, float level, float precision, float* means,
                       size_t count)
{
    float variance_sum = 0;
#pragma omp simd simdlen(16) reduction(+ : variance_sum)
    for (size_t n = 0; n < count; ++n) {
        const float odds = fast_exp(-4 * level * precision * std::abs(values[n]));
        const float share = 1 / (1 + odds);
        means[n] = std::copysign(level * (1 - odds) * share, values[n]);
        variance_sum += odds * share * share;
    }
    return 4 * level * level * variance_sum;
}

} // namespace

qam::qam(int order)
    : d_axis_bits(std::lround(std::log2(order) / 2)),
      d_half_spacing(std::sqrt(1.5F / static_cast<float>(order - 1))),
      d_levels(size_t{ 1 } << d_axis_bits)
{
    for (size_t label = 0; label < d_levels.size(); ++label) {
        int level = 0;
        for (size_t bit = d_axis_bits; bit-- > 0;) {
            const int sign = ((label >> bit) & 1U) != 0 ? -1 : 1;
            level = sign * ((1 << (d_axis_bits - 1 - bit)) - level);
        }
        d_levels[label] = d_half_spacing * static_cast<float>(level);
    }
}

void qam::decide(sample symbol, std::uint8_t* bits) const
{
    decide_axis(symbol.real(), bits);
    decide_axis(symbol.imag(), bits + 1);
}

double qam::posterior(const sample* symbols, double noise_power, sample* means, size_t count) const
{
    if (d_axis_bits == 1) {
        return binary_posterior(parts(symbols), d_half_spacing, static_cast<float>(1 / noise_power),
                                parts(means), 2 * count);
    }
    return std::max(0.0F,
                    axis_posterior(parts(symbols), d_levels, static_cast<float>(1 / noise_power),
                                   parts(means), 2 * count));
}

void qam::log_likelihood_ratios(const sample* symbols, double noise_power, float* ratios,
                                size_t count) const
{
    const auto precision = static_cast<float>(1 / noise_power);
    if (d_axis_bits == 1) {
        combine(reinterpret_cast<sample*>(ratios), -4 * d_half_spacing * precision, symbols, 0,
                symbols, count);
        return;
    }
    std::array<float, max_levels> scores{};
    for (size_t axis = 0; axis < 2 * count; ++axis) {
        for (size_t label = 0; label < d_levels.size(); ++label) {
            scores[label] =
                precision * d_levels[label] * (2 * parts(symbols)[axis] - d_levels[label]);
        }
        for (size_t bit = 0; bit < d_axis_bits; ++bit) {
            std::array<float, 2> best{ -HUGE_VALF, -HUGE_VALF };
            std::array<float, 2> sums{};
            for (size_t label = 0; label < d_levels.size(); ++label) {
                best[label >> bit & 1U] = std::max(best[label >> bit & 1U], scores[label]);
            }
            for (size_t label = 0; label < d_levels.size(); ++label) {
                sums[label >> bit & 1U] += fast_exp(scores[label] - best[label >> bit & 1U]);
            }
            ratios[axis / 2 * bits_per_symbol() + 2 * bit + axis % 2] =
                best[1] - best[0] + std::log(sums[1] / sums[0]);
        }
    }
}

void qam::decide_axis(float value, std::uint8_t* bits) const
{
    // A Gray code folds the axis in half for each bit.
    float fold = d_half_spacing * static_cast<float>(d_levels.size()) / 2;
    for (size_t bit = 0; bit < d_axis_bits; ++bit) {
        bits[2 * bit] = value < 0 ? 1 : 0;
        value = fold - std::abs(value);
        fold /= 2;
    }
}

} // namespace gr::otfs_isac::dsp
