// The tests for clutter residue. Their margins are choices, not derived. tests/sync/test_streets.py
// checks that they leave no false path with all of the emulator's faults.

#include "clutter_residue.h"

#include "clutter_map.h"
#include "core/detection.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

/// Whether a path is what the error of the clock's drift leaves around a static path. The drift
/// is measured before the moving echoes are known, so they count as noise there.
bool is_left_by_drift(const fitted_path& one, const fitted_paths& found, long lag,
                      size_t burst_samples)
{
    constexpr double near_bins = 1.5; // drift leaves lobes 0.7 bins away on both axes
    constexpr double max_energy = 12; // twice the energy at which a drift is corrected
    if (distance_bins(one.at, { static_cast<double>(lag), 0 }, burst_samples) > near_bins) {
        return false;
    }
    double disturbance = found.noise_power;
    for (const auto& other : found.paths) {
        disturbance += is_static(other, burst_samples) ? 0 : other.power();
    }
    return one.power() * static_cast<double>(burst_samples) < max_energy * disturbance;
}

} // namespace

bool direct_path_residue::includes(const fitted_path& one, const fitted_paths& found,
                                   size_t burst_samples) const
{
    constexpr double dynamic_range = 3e-7; // -65 dB, the error of interpolating a delay
    const long lag = d_burst->timing.strongest_lag;
    const auto& taps = d_burst->statics->taps;
    const double power =
        taps[lag - std::lround(taps.front().at.delay_samples)].power() / std::pow(d_rescaling, 2);
    const double apart = std::abs(one.at.delay_samples - static_cast<double>(lag));
    const double from_direct =
        std::abs(one.at.delay_samples - d_burst->timing.direct_delay_samples);
    // Removing phase noise also removes half of any echo at the strongest path's delay, and mirrors
    // the rest in Doppler.
    return is_left_by_drift(one, found, lag, burst_samples) ||
           (from_direct < 1 && is_static(one, burst_samples)) ||
           (apart < 1 && d_burst->has_removed_phase_noise) ||
           (apart < response_reach && one.power() < dynamic_range * power);
}

bool is_ripple_copy(const fitted_path& one, const fitted_paths& found,
                    const std::vector<double>& neighbour_shares, size_t burst_samples)
{
    constexpr double same_doppler_bins = 0.05;
    constexpr double margin = 3;
    constexpr double max_share = 0.1;
    if (is_static(one, burst_samples)) {
        return false;
    }
    return std::any_of(found.paths.begin(), found.paths.end(), [&](const fitted_path& source) {
        const double apart = one.at.delay_samples - source.at.delay_samples;
        const double tolerance = 4 * std::sqrt(one.covariance[3]) +
                                 same_doppler_bins / static_cast<double>(burst_samples);
        if (is_static(source, burst_samples) || std::abs(apart) >= response_reach ||
            std::abs(one.at.doppler_cycles - source.at.doppler_cycles) > tolerance) {
            return false;
        }
        const auto tap = static_cast<size_t>(apart + response_reach);
        const double share =
            std::min(margin * (neighbour_shares[tap] + neighbour_shares[tap + 1]), max_share);
        return one.power() < share * source.power();
    });
}

double variance_widening(const fitted_path& one, const fitted_paths& found, size_t burst_samples)
{
    constexpr double near_bins = 0.7;
    constexpr double far_stronger = 10;
    constexpr double widening = 9;
    const bool is_overshadowed =
        std::any_of(found.paths.begin(), found.paths.end(), [&](const fitted_path& other) {
            return other.power() > far_stronger * one.power() &&
                   distance_bins(other.at, one.at, burst_samples) < near_bins;
        });
    return is_overshadowed ? widening : 1;
}

double peak_variance(const std::vector<double>& neighbour_shares, bool is_blocked)
{
    // A neighbour of relative amplitude a, d samples away, moves the peak by up to 3 a / (pi^2 d),
    // which is 0.3 a / d. This allows for several of them in phase.
    constexpr double bias_samples = 0.5;
    // A wall that stands in is acquired twice from 4096 samples, at 20 dB or more: 0.04 samples
    // each.
    double variance = is_blocked ? 2 * 0.04 * 0.04 : 0;
    for (long tap = 1; tap <= response_reach; ++tap) {
        variance +=
            (neighbour_shares[response_reach - tap] + neighbour_shares[response_reach + tap]) *
            std::pow(bias_samples / static_cast<double>(tap), 2);
    }
    return variance;
}

} // namespace gr::otfs_isac::dsp
