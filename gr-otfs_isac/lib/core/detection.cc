// CFAR thresholds. With A antennas and noise alone, a cell's energy over the noise power has the
// gamma distribution of shape A.

#include "detection.h"

#include <boost/math/special_functions/gamma.hpp>
#include <boost/math/tools/minima.hpp>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

double continuous_threshold(double false_alarm_rate, double area_bins, size_t antennas)
{
    // Noise makes the map a chi-square random field. Its peaks above a high level t number, per
    // bin of area, (pi / 6) (2 t - 2 A + 1) times the gamma density of shape A at t: the field's
    // Euler characteristic for a flat spectrum and a flat envelope.
    const auto shape = static_cast<double>(antennas);
    double log_scale = std::log(area_bins * pi / 6 / false_alarm_rate);
    for (size_t factor = 2; factor < antennas; ++factor) {
        log_scale -= std::log(factor);
    }
    const double lowest = shape + std::sqrt(shape);
    // The excess is convex in the level, so Newton's method falls straight to its highest root.
    double level = 1000;
    for (double step = 1; step > 1e-3 && level > lowest;) {
        const double factor = 2 * level - 2 * shape + 1;
        const double excess = level - log_scale - std::log(factor) - (shape - 1) * std::log(level);
        step = excess / std::max(1 - 2 / factor - (shape - 1) / level, 1e-9);
        level -= step;
    }
    return std::max(level, lowest);
}

double grid_threshold(double false_alarm_rate, double cells, size_t antennas)
{
    return boost::math::gamma_q_inv(static_cast<double>(antennas),
                                    std::min(false_alarm_rate / cells, 0.5));
}

double sidelobe_amplitude(const std::vector<peak>& stronger, shift at, size_t burst_samples)
{
    const auto envelope = [](double offset_bins) {
        return 1 / std::max(1.0, pi * (std::abs(offset_bins) - 0.5));
    };
    double amplitude = 0;
    for (const auto& other : stronger) {
        amplitude += std::sqrt(other.energy) * envelope(other.at.delay_samples - at.delay_samples) *
                     envelope((other.at.doppler_cycles - at.doppler_cycles) *
                              static_cast<double>(burst_samples));
    }
    return amplitude;
}

double highest_near(const std::function<double(double)>& height, double start, double step)
{
    constexpr int precision_bits = 12; // half a float's: a maximum can be placed no better
    const auto depth = [&](double steps) { return -height(start + steps * step); };
    return start +
           step * boost::math::tools::brent_find_minima(depth, -3.0, 3.0, precision_bits).first;
}

double distance_bins(shift a, shift b, size_t burst_samples)
{
    const double delay_bins = a.delay_samples - b.delay_samples;
    const double doppler_bins =
        (a.doppler_cycles - b.doppler_cycles) * static_cast<double>(burst_samples);
    return std::sqrt(delay_bins * delay_bins + doppler_bins * doppler_bins);
}

} // namespace gr::otfs_isac::dsp
