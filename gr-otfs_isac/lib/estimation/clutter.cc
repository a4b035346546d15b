#include "clutter.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs_isac::dsp {

bool is_static(const fitted_path& one, size_t burst_samples)
{
    constexpr double tolerance_bins = 0.02;
    return std::abs(one.at.doppler_cycles) <
           4 * std::sqrt(one.covariance[3]) + tolerance_bins / static_cast<double>(burst_samples);
}

const fitted_path* path_at(const fitted_paths& found, long lag)
{
    const fitted_path* best = nullptr;
    for (const auto& one : found.paths) {
        if (std::abs(one.at.delay_samples - static_cast<double>(lag)) < 1 &&
            (best == nullptr || one.power() > best->power())) {
            best = &one;
        }
    }
    return best;
}

bool needs_dense_clutter(const fitted_paths& found, const fitted_path* direct, size_t burst_samples)
{
    constexpr long max_points = 32;
    constexpr double min_precursor_share = 3e-5;
    long points = 0;
    for (const auto& one : found.paths) {
        if (!is_static(one, burst_samples)) {
            continue;
        }
        // Nothing arrives before the direct path but by way of a filter's ringing.
        if (++points > max_points ||
            (direct != nullptr && one.at.delay_samples < direct->at.delay_samples - 0.3 &&
             one.power() > min_precursor_share * direct->power())) {
            return true;
        }
    }
    return false;
}

samples front_end_response(const clutter_filter& statics, long direct_lag)
{
    constexpr double max_imbalance = 4;
    const auto shares = statics.neighbour_shares(direct_lag, response_reach);
    const auto direct = shares.begin() + response_reach;
    for (long reach = response_reach; reach > 1; reach = 2 * reach / 3) {
        if (std::accumulate(direct, direct + reach + 1, 0.0) <=
            max_imbalance * std::accumulate(direct - reach, direct, 0.0)) {
            return statics.response_around(direct_lag, reach);
        }
    }
    return { 1 };
}

bool is_ghost(const fitted_path& one, const fitted_paths& found,
              const std::vector<double>& neighbour_shares, size_t burst_samples)
{
    constexpr double same_doppler_bins = 0.05;
    constexpr double margin = 3;
    constexpr double max_share = 0.1;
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

bool is_left_by_drift(const fitted_path& one, const fitted_paths& found, long direct_lag,
                      size_t burst_samples)
{
    constexpr double near_bins = 1.5;
    constexpr double max_energy = 12;
    if (distance_bins(one.at, { static_cast<double>(direct_lag), 0 }, burst_samples) > near_bins) {
        return false;
    }
    double disturbance = found.noise_power;
    for (const auto& other : found.paths) {
        disturbance += is_static(other, burst_samples) ? 0 : other.power();
    }
    return one.power() * static_cast<double>(burst_samples) < max_energy * disturbance;
}

fitted_path with_doubt_of_clutter(fitted_path one, const fitted_paths& found, size_t burst_samples)
{
    constexpr double near_bins = 0.7;
    constexpr double far_stronger = 10;
    constexpr double widening = 9;
    if (std::any_of(found.paths.begin(), found.paths.end(), [&](const fitted_path& other) {
            return other.power() > far_stronger * one.power() &&
                   distance_bins(other.at, one.at, burst_samples) < near_bins;
        })) {
        for (auto& entry : one.covariance) {
            entry *= widening;
        }
    }
    return one;
}

std::array<double, 4> doubt_of_clock(const fitted_path* direct,
                                     const std::vector<double>& neighbour_shares)
{
    if (direct != nullptr) {
        return direct->covariance;
    }
    // The slope of a neighbour's sinc falls with its distance.
    constexpr double pull_samples = 0.5;
    double variance = 0;
    for (long tap = 1; tap <= response_reach; ++tap) {
        variance +=
            (neighbour_shares[response_reach - tap] + neighbour_shares[response_reach + tap]) *
            std::pow(pull_samples / static_cast<double>(tap), 2);
    }
    return { variance, 0, 0, 0 };
}

void clutter_memory::remember(const fitted_paths& found, const std::vector<echo>& taps,
                              double scale, size_t burst_samples)
{
    d_taps = taps;
    d_paths = { {}, found.noise_power };
    for (auto one : found.paths) {
        // A scatterer that the fit has split would stay split.
        const bool is_distinct = std::sqrt(one.covariance[0]) < 0.05;
        if (is_static(one, burst_samples) && is_distinct) {
            one.expected.reset();
            for (auto& gain : one.gains) {
                gain *= scale;
            }
            d_paths.paths.push_back(one);
        }
    }
}

fitted_paths clutter_memory::recall(const std::vector<echo>& taps) const
{
    auto recalled = d_paths;
    if (d_taps.empty()) {
        return recalled;
    }
    const auto weaker = [](const echo& a, const echo& b) { return a.power() < b.power(); };
    const long count = static_cast<long>(taps.size());
    const long strongest = std::max_element(taps.begin(), taps.end(), weaker) - taps.begin();
    double pull = 0;
    double stiffness = 1e-30;
    for (size_t antenna = 0; antenna < taps.front().gains.size(); ++antenna) {
        const auto then = [&](long tap) { return d_taps[tap].gains[antenna]; };
        std::complex<double> product = 0;
        double energy_then = 1e-30;
        for (long tap = 0; tap < count; ++tap) {
            product += std::conj(then(tap)) * taps[tap].gains[antenna];
            energy_then += std::norm(then(tap));
        }
        const auto change = product / energy_then;
        for (auto& one : recalled.paths) {
            one.gains[antenna] *= change;
        }
        // Each burst is aligned a little differently, which shows as the taps' slope.
        for (long tap = std::max(strongest - response_reach, 0L);
             tap < std::min(strongest + response_reach, count); ++tap) {
            std::complex<double> slope = 0;
            for (long other = 0; other < count; ++other) {
                slope += other == tap ? 0.0
                                      : then(other) * (((tap - other) % 2 == 0 ? 1 : -1) /
                                                       static_cast<double>(tap - other));
            }
            pull += (std::conj(change * slope) * (taps[tap].gains[antenna] - change * then(tap)))
                        .real();
            stiffness += std::norm(change * slope);
        }
    }
    constexpr double max_shift_samples = 0.1;
    for (auto& one : recalled.paths) {
        one.at.delay_samples -= std::clamp(pull / stiffness, -max_shift_samples, max_shift_samples);
    }
    return recalled;
}

std::vector<echo> strongest_taps(std::vector<echo> taps, double min_power)
{
    constexpr size_t max_taps = 64;
    std::stable_sort(taps.begin(), taps.end(),
                     [](const echo& a, const echo& b) { return a.power() > b.power(); });
    const auto weak = std::find_if(taps.begin(), taps.end(),
                                   [&](const echo& tap) { return tap.power() < min_power; });
    taps.resize(std::min<size_t>(weak - taps.begin(), max_taps));
    return taps;
}

} // namespace gr::otfs_isac::dsp
