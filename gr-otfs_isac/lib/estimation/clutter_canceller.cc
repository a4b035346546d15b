// Chooses between point and dense clutter, cancels it, and screens the paths found for its residue.

#include "clutter_canceller.h"

#include "clutter_residue.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

// The width of the ECA notch on each side of zero. An echo there keeps 1 - sinc(0.35)^2, a third,
// of its energy.
constexpr double blind_bins = 0.35;

// An echo this slow keeps 3 %, so what is found there is the clutter's own residue.
constexpr double notch_bins = 0.1;

/// The strongest path within a sample of a lag, if any.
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

/// Whether a burst's static paths are too many, or too early, to be single scatterers.
bool needs_dense_clutter(const fitted_paths& found, const fitted_path* direct, size_t burst_samples)
{
    constexpr long max_points = 32; // half the default max_paths, to leave room for vehicles
    constexpr double min_precursor_share = 3e-5; // one tap of 0.05 dB ripple
    long points = 0;
    for (const auto& one : found.paths) {
        if (!is_static(one, burst_samples)) {
            continue;
        }
        // Nothing arrives before the direct path, so an earlier path is the front ends' response.
        if (++points > max_points ||
            (direct != nullptr && one.at.delay_samples < direct->at.delay_samples - 0.3 &&
             one.power() > min_precursor_share * direct->power())) {
            return true;
        }
    }
    return false;
}

/// The front ends' impulse response, which shapes every echo. Taps before the direct path can only
/// come from the front ends; taps after it may also be reflections. So the response is taken over
/// the widest span in which the late taps have at most four times the power of the early ones.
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

/// The strongest taps, as many as an equalizer needs.
std::vector<echo> strongest_taps(std::vector<echo> taps, double min_power)
{
    constexpr size_t max_taps = 64; // as the default max_paths; its time grows with them
    std::stable_sort(taps.begin(), taps.end(),
                     [](const echo& a, const echo& b) { return a.power() > b.power(); });
    const auto weak = std::find_if(taps.begin(), taps.end(),
                                   [&](const echo& tap) { return tap.power() < min_power; });
    taps.resize(std::min<size_t>(weak - taps.begin(), max_taps));
    return taps;
}

} // namespace

clutter_canceller::clutter_canceller(const search_settings& search)
    : d_rejects_static(search.reject_static),
      d_may_become_dense(search.reject_static && search.clutter == clutter_model::automatic),
      d_is_dense(search.reject_static && search.clutter == clutter_model::dense)
{
}

search_input clutter_canceller::cancel(synchronized_burst& burst, bool is_pilot)
{
    search_input input;
    input.signals = &burst.signals;
    if (!burst.has_statics()) {
        return input;
    }
    auto& statics = *burst.statics;
    const long lag = burst.timing.direct_lag;
    d_neighbour_shares = statics.filter.neighbour_shares(lag, response_reach);
    d_signals.reference = burst.signals.reference;
    d_signals.reference_scale = burst.signals.reference_scale;
    d_signals.reference_energy = burst.signals.reference_energy;
    d_signals.set_received(d_is_dense ? statics.residual : burst.signals.received);
    input.signals = &d_signals;
    input.rescaling = d_signals.received_scale;
    if (!d_is_dense) {
        input.has_point_clutter = true;
        if (!is_pilot) {
            input.known = d_points.recall(statics.taps).with_gains_times(1 / input.rescaling);
        }
        return input;
    }
    input.nuisance = &statics.filter;
    if (burst.timing.follows_direct_path) {
        // Each echo has passed the same front ends as the direct path, so it has the same shape.
        filter_centred(d_signals.reference, burst.signals.reference,
                       front_end_response(statics.filter, lag));
        d_signals.reference_energy = energy(d_signals.reference.data(), d_signals.reference.size());
        constexpr double max_ripple_share = 0.02; // one tap of 1.2 dB ripple; more is a wall
        const double share =
            2 * std::accumulate(d_neighbour_shares.begin(), d_neighbour_shares.end(), 0.0);
        input.ripple = { std::min(share, max_ripple_share), response_reach + 2 };
    }
    return input;
}

bool clutter_canceller::adapt(const synchronized_burst& burst, const fitted_paths& found,
                              bool is_pilot)
{
    if (!burst.has_statics() || d_is_dense) {
        return false;
    }
    const size_t burst_samples = burst.signals.reference.size();
    if (!is_pilot) {
        d_points.remember(found.with_gains_times(d_signals.received_scale), burst.statics->taps,
                          burst_samples);
    }
    const auto* direct =
        burst.timing.follows_direct_path ? path_at(found, burst.timing.direct_lag) : nullptr;
    d_is_dense = d_may_become_dense && !found.is_on_grid &&
                 needs_dense_clutter(found, direct, burst_samples);
    return d_is_dense;
}

screened_paths clutter_canceller::screen(const synchronized_burst& burst,
                                         const fitted_paths& found) const
{
    if (!burst.has_statics()) {
        return { found.paths, {}, 0 };
    }
    const size_t burst_samples = burst.signals.reference.size();
    const auto length = static_cast<double>(burst_samples);
    const bool has_direct = burst.timing.follows_direct_path;
    const long lag = burst.timing.direct_lag;
    const auto& taps = burst.statics->taps;
    const direct_path_residue residue{
        lag,
        taps[lag - std::lround(taps.front().at.delay_samples)].power() /
            std::pow(d_signals.received_scale, 2),
        burst.has_removed_phase_noise
    };
    const auto* direct = has_direct && !d_is_dense ? path_at(found, lag) : nullptr;
    const auto of_origin =
        has_direct ? origin_covariance(direct, d_neighbour_shares) : std::array<double, 4>{};

    screened_paths result;
    result.blind_doppler_cycles = d_is_dense ? blind_bins / length : 0;
    if (direct != nullptr && !found.is_on_grid) {
        result.origin = { direct->at.delay_samples - static_cast<double>(lag),
                          direct->at.doppler_cycles };
    }
    for (const auto& one : found.paths) {
        if ((d_is_dense && std::abs(one.at.doppler_cycles) * length < notch_bins) ||
            (has_direct && (residue.includes(one, found, burst_samples) ||
                            is_ripple_copy(one, found, d_neighbour_shares, burst_samples)))) {
            continue;
        }
        auto& covariance = result.paths.emplace_back(one).covariance;
        const double widening = variance_widening(one, found, burst_samples);
        for (size_t entry = 0; entry < covariance.size(); ++entry) {
            covariance[entry] = widening * covariance[entry] + of_origin[entry];
        }
    }
    return result;
}

std::vector<echo> clutter_canceller::removed_paths(const synchronized_burst& burst,
                                                   double noise_power) const
{
    if (!burst.has_statics() || !d_is_dense) {
        return {};
    }
    // A tap of pure noise passes ten times its mean power with probability 5e-5.
    const double noise_in_a_tap = noise_power / static_cast<double>(burst.signals.reference.size());
    auto taps = strongest_taps(burst.statics->taps, 10 * noise_in_a_tap);
    for (auto& tap : taps) {
        for (auto& gain : tap.gains) {
            gain /= burst.signals.reference_scale;
        }
    }
    return taps;
}

const antenna_samples* clutter_canceller::shown(const synchronized_burst& burst) const
{
    // The sidelobes of a direct path would cover every echo.
    return d_rejects_static && burst.has_statics() ? &burst.statics->residual : nullptr;
}

} // namespace gr::otfs_isac::dsp
