// Chooses between point and dense clutter, cancels it, and screens the paths found for its residue.

#include "clutter_canceller.h"

#include "clutter_residue.h"
#include "core/detection.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The width of the ECA notch on each side of zero. An echo there keeps 1 - sinc(0.35)^2, a third,
// of its energy.
constexpr double blind_bins = 0.35;

// An echo this slow keeps 3 %, so what is found there is the clutter's own residue.
constexpr double notch_bins = 0.1;

/// The fitted path that is the direct one, if the node follows that and it is there.
const fitted_path* direct_among(const fitted_paths& found, const burst_timing& timing)
{
    constexpr double reach_samples = 0.5; // farther paths were told from it by synchronization
    if (!timing.follows_direct_path || timing.is_blocked) {
        return nullptr;
    }
    const fitted_path* strongest = nullptr;
    for (const auto& one : found.paths) {
        if (std::abs(one.at.delay_samples - timing.direct_delay_samples) < reach_samples &&
            (strongest == nullptr || one.power() > strongest->power())) {
            strongest = &one;
        }
    }
    return strongest;
}

/// Each tap costs a pass over the reference. What the faint ones leave of an echo is under the
/// ripple mask.
samples without_faint_ends(const samples& taps)
{
    constexpr float faint_power = 1e-5F;
    auto first = taps.begin();
    auto last = taps.end() - 1;
    while (first < last && std::max(std::norm(*first), std::norm(*last)) < faint_power) {
        ++first;
        --last;
    }
    return { first, last + 1 };
}

/// The front ends' impulse response, which shapes every echo, as the strongest static path shows
/// it. It has taps on both sides of that path, whereas other paths are mostly on one. So it is
/// taken over the widest span in which neither side has over four times the power of the other.
/// Before a path that is the first, all taps are the front ends'.
samples front_end_response(const clutter_filter& statics, const burst_timing& timing)
{
    constexpr double max_imbalance = 4;
    const long lag = timing.strongest_lag;
    const double lead_samples = static_cast<double>(lag) - timing.direct_delay_samples;
    const bool is_first = lead_samples < 0.35; // as far as unresolved paths move a peak
    if (!is_first && lead_samples < 2) {
        return { 1 }; // the direct path is within its main lobe, and so on both sides
    }
    const auto shares = statics.neighbour_shares(lag, response_reach);
    const auto middle = shares.begin() + response_reach;
    for (long reach = response_reach; reach > 1; reach = 2 * reach / 3) {
        const double early = std::accumulate(middle - reach, middle, 0.0);
        const double late = std::accumulate(middle, middle + reach + 1, 0.0);
        if (late <= max_imbalance * early && (is_first || early <= max_imbalance * late)) {
            return without_faint_ends(statics.response_around(lag, reach));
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

void clutter_canceller::begin()
{
    d_bursts_with_precursor =
        std::exchange(d_has_precursor, false) ? d_bursts_with_precursor + 1 : 0;
    d_fitted_origin.begin_burst();
}

search_input clutter_canceller::cancel(synchronized_burst& burst, bool is_pilot)
{
    search_input input;
    input.signals = &burst.signals;
    if (!burst.has_statics()) {
        return input;
    }
    auto& statics = *burst.statics;
    if (is_pilot) {
        statics.filter.subtract(burst.signals.received, statics.residual);
    }
    if (burst.timing.follows_direct_path) {
        d_neighbour_shares =
            statics.filter.neighbour_shares(burst.timing.strongest_lag, response_reach);
    }
    d_rescaling = 1;
    if (!d_is_dense) {
        input.point_clutter = &statics;
        if (!is_pilot) {
            input.known = d_points.recall(statics.taps);
        }
        return input;
    }
    input.nuisance = &statics.filter;
    d_signals.reference_scale = burst.signals.reference_scale;
    d_signals.reference_energy = burst.signals.reference_energy;
    d_signals.set_received(statics.residual);
    input.signals = &d_signals;
    input.rescaling = d_rescaling = d_signals.received_scale;
    if (!burst.timing.follows_direct_path) {
        d_signals.reference = burst.signals.reference;
    } else {
        // Each echo has passed the same front ends as the direct path, so it has the same shape.
        filter_centred(d_signals.reference, burst.signals.reference,
                       front_end_response(statics.filter, burst.timing));
        d_signals.reference_energy = energy(d_signals.reference.data(), d_signals.reference.size());
        constexpr double max_ripple_share = 0.02; // one tap of 1.2 dB ripple; more is a wall
        const double share =
            2 * std::accumulate(d_neighbour_shares.begin(), d_neighbour_shares.end(), 0.0);
        input.ripple = { std::min(share, max_ripple_share), response_reach + 2 };
    }
    return input;
}

/// Whether the static paths are too many, or too early, to be single scatterers.
bool clutter_canceller::needs_dense_clutter(const synchronized_burst& burst,
                                            const fitted_paths& found)
{
    constexpr long max_points = 32; // half the default max_paths, to leave room for vehicles

    // Nothing arrives before the direct path, so a precursor is the front ends' response. But in
    // single bursts, the fit of the direct path with the road's reflection and slow vehicles puts
    // paths up to about a sample early too. One that near must be there in every burst.
    constexpr double min_precursor_share = 3e-5; // one tap of 0.05 dB ripple
    constexpr double near_samples = 0.7;
    constexpr double far_samples = 1.5;
    constexpr int lasting_bursts = 8;

    const auto* direct = direct_among(found, burst.timing);
    long points = 0;
    double lead_samples = 0;
    for (const auto& one : found.paths) {
        if (is_static(one, burst.signals.reference.size())) {
            ++points;
            if (direct != nullptr && one.power() > min_precursor_share * direct->power()) {
                lead_samples = std::max(lead_samples,
                                        burst.timing.direct_delay_samples - one.at.delay_samples);
            }
        }
    }
    d_has_precursor = lead_samples > near_samples;
    return points > max_points || lead_samples > far_samples ||
           (d_has_precursor && d_bursts_with_precursor >= lasting_bursts);
}

bool clutter_canceller::adapt(const synchronized_burst& burst, const fitted_paths& found,
                              bool is_pilot)
{
    if (!burst.has_statics() || d_is_dense) {
        return false;
    }
    const size_t burst_samples = burst.signals.reference.size();
    if (!is_pilot) {
        d_points.remember(found, burst.statics->taps, burst_samples);
    }
    if (const auto* direct = direct_among(found, burst.timing);
        direct != nullptr && !found.is_on_grid) {
        d_fitted_origin.note(direct->at.delay_samples - burst.timing.direct_delay_samples);
    }
    d_is_dense = d_may_become_dense && !found.is_on_grid && needs_dense_clutter(burst, found);
    return d_is_dense;
}

/// What the fit of point clutter shows to be left of the clock's offsets, and their covariance.
fitted_path clutter_canceller::origin(const synchronized_burst& burst,
                                      const fitted_paths& found) const
{
    fitted_path result;
    if (!burst.timing.follows_direct_path) {
        return result;
    }
    result.covariance[0] = peak_variance(d_neighbour_shares, burst.timing.is_blocked);
    if (d_is_dense || found.is_on_grid) {
        return result;
    }
    const auto* direct = direct_among(found, burst.timing);
    const auto overlaps = [&](const fitted_path& one) {
        return &one != direct &&
               distance_bins(one.at, direct->at, burst.signals.reference.size()) < 1;
    };
    if (direct != nullptr && std::none_of(found.paths.begin(), found.paths.end(), overlaps)) {
        result.at = { direct->at.delay_samples - burst.timing.direct_delay_samples,
                      direct->at.doppler_cycles };
        result.covariance = direct->covariance;
        return result;
    }
    // A fit of unresolved paths is right on average, but less steady than their peak.
    constexpr size_t min_bursts = 5; // for a deviation that is good to a half
    result.at.delay_samples = d_fitted_origin.median();
    if (d_fitted_origin.count() >= min_bursts && !burst.timing.is_blocked) {
        result.covariance[0] =
            std::min(result.covariance[0], std::pow(d_fitted_origin.deviation(), 2));
    }
    return result;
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
    const direct_path_residue residue(burst, d_rescaling);
    const fitted_path left = origin(burst, found);

    screened_paths result;
    result.blind_doppler_cycles = d_is_dense ? blind_bins / length : 0;
    result.origin = left.at;
    for (const auto& one : found.paths) {
        if ((d_is_dense && std::abs(one.at.doppler_cycles) * length < notch_bins) ||
            (has_direct && (residue.includes(one, found, burst_samples) ||
                            is_ripple_copy(one, found, d_neighbour_shares, burst_samples)))) {
            continue;
        }
        auto& covariance = result.paths.emplace_back(one).covariance;
        const double widening = variance_widening(one, found, burst_samples);
        for (size_t entry = 0; entry < covariance.size(); ++entry) {
            covariance[entry] = widening * covariance[entry] + left.covariance[entry];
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
