#include "refined_search.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Shares of the threshold at which a peak is worth refining. The map loses a little to its blocks,
// and half of an echo that overlaps a fitted one has gone into that one's fit.
constexpr double lone_share = 0.75;
constexpr double overlapping_share = 0.5;
constexpr double overlap_bins = 1.6;

// The pilot and the prefix repeat, which raises sidelobes far from an echo to -14 dB.
constexpr double range_in_one_round = 0.08;
constexpr double suspect_split_bins = 0.6;

} // namespace

refined_search::refined_search(size_t burst_samples, size_t max_window, const search_region& region,
                               double threshold, size_t max_paths)
    : d_burst_samples(burst_samples),
      d_threshold(threshold),
      d_max_paths(max_paths),
      d_search(burst_samples, region),
      d_fit(max_window)
{
}

double refined_search::min_path_energy() const
{
    // The likelihood ratio with an estimated noise level; for a long burst it is the threshold.
    return d_fit.noise_power() * d_observed_values * std::expm1(d_threshold / d_observed_values);
}

std::vector<shift> refined_search::with_new_peaks(const ambiguity_map& map) const
{
    const double min_energy = d_threshold * d_fit.noise_power();
    auto guesses = d_fit.shifts();
    std::vector<peak> taken;
    for (const auto& top : map.peaks(overlapping_share * min_energy)) {
        if (guesses.size() >= d_max_paths ||
            (!taken.empty() && top.energy < range_in_one_round * taken.front().energy)) {
            break;
        }
        const bool overlaps = std::any_of(d_fit.shifts().begin(), d_fit.shifts().end(), [&](shift at) {
            return distance_bins(at, top.at, d_burst_samples) < overlap_bins;
        });
        const double needed = std::sqrt((overlaps ? overlapping_share : lone_share) * min_energy);
        if (std::sqrt(top.energy) > needed + sidelobe_amplitude(taken, top.at, d_burst_samples)) {
            taken.push_back(top);
            guesses.push_back(top.at);
        }
    }
    return guesses;
}

bool refined_search::drop_weak_paths()
{
    const auto explained = d_fit.explained_energies();
    Eigen::Index weakest = 0;
    if (explained.size() == 0 || explained.minCoeff(&weakest) >= min_path_energy()) {
        return false;
    }
    // One at a time: two paths on the same echo each look dispensable.
    auto kept = d_fit.shifts();
    kept.erase(kept.begin() + weakest);
    d_fit.refine(kept);
    return true;
}

bool refined_search::merge_split_path()
{
    const auto apart = d_fit.shifts();
    for (size_t later = 1; later < apart.size(); ++later) {
        for (size_t earlier = 0; earlier < later; ++earlier) {
            if (distance_bins(apart[earlier], apart[later], d_burst_samples) > suspect_split_bins) {
                continue;
            }
            const double allowed_energy = d_fit.residual_energy() + min_path_energy();
            auto merged = apart;
            merged.erase(merged.begin() + static_cast<long>(later));
            d_fit.refine(merged);
            if (d_fit.residual_energy() < allowed_energy) {
                return true;
            }
            d_fit.refine(apart);
        }
    }
    return false;
}

fitted_paths refined_search::operator()(const observation& seen)
{
    d_observed_values = static_cast<double>(seen.window() * seen.received.size());
    d_search.set_reference(seen.reference);
    d_fit.start(seen);
    for (size_t round = 0; round < d_max_paths; ++round) {
        const auto guesses = with_new_peaks(d_search(d_fit.residual()));
        if (guesses.size() == d_fit.shifts().size()) {
            break;
        }
        const double energy_before = d_fit.residual_energy();
        d_fit.refine(guesses);
        while (drop_weak_paths()) {
        }
        if (energy_before - d_fit.residual_energy() < min_path_energy() / 2) {
            break;
        }
    }
    while (merge_split_path() || drop_weak_paths()) {
    }
    return d_fit.result();
}

} // namespace gr::otfs_isac::dsp
