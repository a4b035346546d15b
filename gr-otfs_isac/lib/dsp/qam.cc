#include "qam.h"

#include <cmath>

namespace gr::otfs_isac::dsp {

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
