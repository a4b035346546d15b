// Takes what is left of the clock's offsets out of each path, and converts its units.

#include "report.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

path_estimate in_si_units(const fitted_path& one, shift origin, double rate_hz, double gain_scale)
{
    path_estimate result;
    result.delay_s = (one.measured.delay_samples - origin.delay_samples) / rate_hz;
    result.doppler_hz = (one.measured.doppler_cycles - origin.doppler_cycles) * rate_hz;
    result.covariance = { one.covariance[0] / std::pow(rate_hz, 2), one.covariance[1],
                          one.covariance[2], one.covariance[3] * std::pow(rate_hz, 2) };
    result.from = one.from;
    result.gains.clear();
    for (const auto gain : one.antenna_gains.empty() ? one.gains : one.antenna_gains) {
        result.gains.emplace_back(gain * gain_scale);
    }
    return result;
}

/// Whether all of a path's numbers are finite, and its covariance is clearly positive definite.
bool is_sound(const path_estimate& one)
{
    constexpr double max_squared_correlation = 1 - 1e-6; // so that a change of units keeps it so
    const auto [delay, cross, ignored, doppler] = one.covariance;
    double sum = one.delay_s + one.doppler_hz + one.snr_db + delay + doppler;
    sum += one.from ? one.from->cosine + one.from->variance + one.from->axis[0] : 0;
    for (const auto gain : one.gains) {
        sum += std::abs(gain);
    }
    return std::isfinite(sum) && delay > 0 &&
           cross * cross < max_squared_correlation * delay * doppler;
}

} // namespace

burst_estimate report(const waveform& shape, const search_region& region,
                      const synchronized_burst& burst, const search_input& input,
                      const fitted_paths& found, const screened_paths& screened)
{
    const double rate_hz = shape.sample_rate_hz();
    const double stream_scale = burst.signals.received_scale;
    burst_estimate result;
    result.noise_power = found.noise_power * std::pow(input.rescaling * stream_scale, 2);
    if (!std::isfinite(result.noise_power)) {
        throw not_finite();
    }
    result.has_bearings = screened.has_bearings;
    result.health = burst.health;
    result.lacks_direct_path = burst.lacks_direct_path;
    result.blind_doppler_hz = screened.blind_doppler_cycles * rate_hz;
    if (burst.timing.follows_direct_path && !burst.lacks_direct_path) {
        const auto& offset = burst.timing.offset;
        result.time_offset_s = (offset.late_samples + screened.origin.delay_samples) / rate_hz;
        result.frequency_offset_hz =
            (offset.frequency_cycles + screened.origin.doppler_cycles) * rate_hz;
    }

    const shift origin{ burst.timing.excess_delay_samples + screened.origin.delay_samples,
                        screened.origin.doppler_cycles };
    const double reference_power =
        input.signals->reference_energy / static_cast<double>(shape.burst_samples());
    result.paths.reserve(screened.paths.size());
    for (const auto& one : screened.paths) {
        if (found.is_on_grid || region.contains({ one.at.delay_samples - origin.delay_samples,
                                                  one.at.doppler_cycles })) {
            auto added = in_si_units(one, origin, rate_hz, input.gain_scale() * stream_scale);
            added.snr_db =
                10 * std::log10(one.share * one.power() * reference_power / found.noise_power);
            if (!found.is_on_grid) {
                added.delay_s -= walk_to_middle(shape, added.doppler_hz / rate_hz) / rate_hz;
            }
            if (is_sound(added)) {
                result.paths.push_back(std::move(added));
            }
        }
    }
    std::stable_sort(result.paths.begin(), result.paths.end(),
                     [](const path& a, const path& b) { return a.delay_s < b.delay_s; });
    return result;
}

} // namespace gr::otfs_isac::dsp
