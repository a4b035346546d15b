// A peak is taken if its amplitude exceeds the threshold's by more than the sidelobes of the
// stronger peaks can explain.

#include "peak_detector.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// A peak's height is interpolated from a grid, and may be a little low. So a peak is worth refining
// from this share of the threshold. A choice, with which the tests meet the set false alarm rate.
constexpr double lone_share = 0.85;

// Where an echo's main lobe overlaps that of a fitted path, the fit has absorbed part of its
// energy, taken as half. Main lobes reach one bin to each side, and are 13 dB down at 0.8.
constexpr double overlapping_share = 0.5;
constexpr double overlap_bins = 1.6;

// The impulse pilot repeats, which gives each echo false peaks 14 dB down and far away from it. So
// one pass takes only peaks within 11 dB of its strongest.
constexpr double range_in_one_pass = 0.08;

bool is_ripple(const peak& top, const path_fit& fit, std::vector<peak> sources,
               const ripple_mask& ripple, size_t burst_samples)
{
    constexpr double same_doppler_bins = 0.25; // half the map's spacing
    const Eigen::VectorXd energies = fit.explained_energies();
    for (Eigen::Index path = 0; path < energies.size(); ++path) {
        sources.push_back({ fit.paths()[path].at, energies(path) });
    }
    return std::any_of(sources.begin(), sources.end(), [&](const peak& source) {
        return top.energy < ripple.share * source.energy &&
               std::abs(top.at.delay_samples - source.at.delay_samples) < ripple.reach_samples &&
               std::abs(top.at.doppler_cycles - source.at.doppler_cycles) *
                       static_cast<double>(burst_samples) <
                   same_doppler_bins;
    });
}

} // namespace

peak_detector::peak_detector(const batching& sizes, const search_region& region, size_t max_paths)
    : d_burst_samples(sizes.burst_samples),
      d_max_paths(max_paths),
      d_map(sizes, region)
{
}

detections peak_detector::detect(const batch_correlator& correlator, const path_fit& fit,
                                 double min_energy, const search_input& input)
{
    detections result;
    auto& taken = result.peaks;
    std::vector<peak> ripples;
    const double lowest = (fit.paths().empty() ? lone_share : overlapping_share) * min_energy;
    for (const auto& top : d_map(correlator.correlations()).peaks(lowest)) {
        const bool overlaps =
            std::any_of(fit.paths().begin(), fit.paths().end(), [&](const guess& one) {
                return distance_bins(one.at, top.at, d_burst_samples) < overlap_bins;
            });
        const double needed = std::sqrt((overlaps ? overlapping_share : lone_share) * min_energy);
        if (std::sqrt(top.energy) < needed ||
            std::abs(top.at.doppler_cycles) > input.max_doppler_cycles ||
            fit.paths().size() + taken.size() >= d_max_paths) {
            continue;
        }
        if (input.ripple.share > 0 && is_ripple(top, fit, taken, input.ripple, d_burst_samples)) {
            ripples.push_back(top);
            continue;
        }
        // The map still shows what refining the known paths has just explained: all of it beside
        // them, and elsewhere its sidelobes, which a sinc keeps under a quarter.
        const double leakage = (overlaps ? 1 : 0.25) * std::sqrt(fit.change()) +
                               sidelobe_amplitude(taken, top.at, d_burst_samples) +
                               sidelobe_amplitude(ripples, top.at, d_burst_samples);
        if (std::sqrt(top.energy) < needed + leakage ||
            (!taken.empty() && top.energy < range_in_one_pass * taken.front().energy)) {
            result.some_must_wait =
                result.some_must_wait ||
                (fit.change() > 0.01 * min_energy &&
                 std::sqrt(fit.energy_left_at(top.at)) + 0.02 * std::sqrt(fit.change()) > needed);
            continue;
        }
        taken.push_back(top);
    }
    return result;
}

} // namespace gr::otfs_isac::dsp
