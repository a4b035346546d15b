// The tests for clutter residue. Their margins are choices, not derived. tests/sync/test_streets.py
// checks that they leave no false path with all of the emulator's faults.

#include "clutter_residue.h"

#include "clutter_map.h"
#include "core/detection.h"
#include "sync/synchronized_burst.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

/// Whether a path is what the error of the clock's drift leaves around the direct path. The drift
/// is measured before the moving echoes are known, so they count as noise there.
bool is_left_by_drift(const fitted_path& one, const fitted_paths& found, long direct_lag,
                      size_t burst_samples)
{
    constexpr double near_bins = 1.5; // drift leaves lobes 0.7 bins away on both axes
    constexpr double max_energy = 12; // twice the energy at which a drift is corrected
    if (distance_bins(one.at, { static_cast<double>(direct_lag), 0 }, burst_samples) > near_bins) {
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
    const double apart = std::abs(one.at.delay_samples - static_cast<double>(lag));
    // Removing phase noise also removes half of any echo at the direct path's delay, and mirrors
    // the rest in Doppler.
    return is_left_by_drift(one, found, lag, burst_samples) ||
           (apart < 1 && (is_static(one, burst_samples) || has_removed_phase_noise)) ||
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

std::array<double, 4> origin_covariance(const fitted_path* direct,
                                        const std::vector<double>& neighbour_shares)
{
    if (direct != nullptr) {
        return direct->covariance;
    }
    // A neighbour of relative amplitude a, d samples away, moves the peak by up to 3 a / (pi^2 d),
    // which is 0.3 a / d. This allows for several of them in phase.
    constexpr double bias_samples = 0.5;
    double variance = 0;
    for (long tap = 1; tap <= response_reach; ++tap) {
        variance +=
            (neighbour_shares[response_reach - tap] + neighbour_shares[response_reach + tap]) *
            std::pow(bias_samples / static_cast<double>(tap), 2);
    }
    return { variance, 0, 0, 0 };
}

} // namespace gr::otfs_isac::dsp
