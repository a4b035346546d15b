// Carries static paths between bursts, by the least-squares fit
// taps now = gain (taps then - delay x their derivative by the lag).

#include "clutter_map.h"

#include "sync/synchronized_burst.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

bool is_static(const fitted_path& one, size_t burst_samples)
{
    // Beside four standard deviations, for the model's errors: 0.1 m/s in 16 of the paper's frames.
    constexpr double tolerance_bins = 0.02;
    return std::abs(one.at.doppler_cycles) <
           4 * std::sqrt(one.covariance[3]) + tolerance_bins / static_cast<double>(burst_samples);
}

void clutter_map::remember(const fitted_paths& found, const std::vector<echo>& taps,
                           size_t burst_samples)
{
    d_taps = taps;
    d_paths = { {}, found.noise_power };
    for (auto one : found.paths) {
        // A scatterer that the fit has split would stay split. Its halves have uncertain delays.
        const bool is_distinct = std::sqrt(one.covariance[0]) < 0.05;
        if (is_static(one, burst_samples) && is_distinct) {
            one.expected.reset();
            d_paths.paths.push_back(one);
        }
    }
}

fitted_paths clutter_map::recall(const std::vector<echo>& taps) const
{
    auto recalled = d_paths;
    if (d_taps.empty()) {
        return recalled;
    }
    const auto weaker = [](const echo& a, const echo& b) { return a.power() < b.power(); };
    const long count = static_cast<long>(taps.size());
    const long strongest = std::max_element(taps.begin(), taps.end(), weaker) - taps.begin();
    std::vector<double> sinc_slopes; // at whole lags, from -count on
    for (long lag = -count; lag < count; ++lag) {
        sinc_slopes.push_back(lag == 0 ? 0 : (lag % 2 == 0 ? 1 : -1) / static_cast<double>(lag));
    }
    double correlation = 0;
    double slope_energy = 1e-30;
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
                slope += then(other) * sinc_slopes[count + tap - other];
            }
            correlation +=
                (std::conj(change * slope) * (taps[tap].gains[antenna] - change * then(tap)))
                    .real();
            slope_energy += std::norm(change * slope);
        }
    }
    constexpr double max_shift_samples = 0.1; // as far as the derivative holds, to 2 %
    for (auto& one : recalled.paths) {
        one.at.delay_samples -=
            std::clamp(correlation / slope_energy, -max_shift_samples, max_shift_samples);
    }
    return recalled;
}

} // namespace gr::otfs_isac::dsp
