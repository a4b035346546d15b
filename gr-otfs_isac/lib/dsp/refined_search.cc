#include "refined_search.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

constexpr int max_passes = 24;

// Shares of the threshold at which a peak is worth refining. The map's peaks are interpolated,
// and half of an echo that overlaps a fitted one has gone into that one's fit.
constexpr double lone_share = 0.85;
constexpr double overlapping_share = 0.5;
constexpr double overlap_bins = 1.6;

// The pilot repeats in every block, which raises sidelobes far from an echo to -14 dB.
constexpr double range_in_one_pass = 0.08;
constexpr double suspect_split_bins = 0.6;

// A pass errs by the sidelobes of its change, which act as noise, and by some percent of it.
constexpr double settled_change_per_value = 0.02;
constexpr double settled_change_per_path = 50;

bool drop_weak_path(path_fit& fit, double min_energy)
{
    const auto explained = fit.explained_energies();
    Eigen::Index weakest = 0;
    if (explained.size() == 0 || explained.minCoeff(&weakest) >= min_energy) {
        return false;
    }
    // One at a time: two paths on the same echo each look dispensable.
    auto kept = fit.shifts();
    kept.erase(kept.begin() + weakest);
    fit.refine(kept);
    return true;
}

} // namespace

refined_search::refined_search(size_t burst_samples, size_t max_window, const search_region& region,
                               double threshold, size_t max_paths)
    : d_burst_samples(burst_samples),
      d_threshold(threshold),
      d_max_paths(max_paths),
      d_correlator(burst_samples, region),
      d_search(d_correlator.sizes(), region),
      d_operator(max_window)
{
}

void refined_search::subtract(const observation& seen, const fitted_paths& found)
{
    d_residual = seen.received;
    d_echo.resize(seen.window());
    for (const auto& one : found.paths) {
        d_operator.apply(one.at, one.at.delay_samples, d_echo.size(), d_echo.data());
        for (size_t antenna = 0; antenna < d_residual.size(); ++antenna) {
            add_scaled(d_residual[antenna].data(), d_echo.data(), sample(-one.gains[antenna]),
                       d_echo.size());
        }
    }
}

refined_search::candidates refined_search::with_new_peaks(const path_fit& fit, double min_energy)
{
    candidates next{ fit.shifts() };
    std::vector<peak> taken;
    for (const auto& top :
         d_search(d_correlator.correlations()).peaks(overlapping_share * min_energy)) {
        const bool overlaps = std::any_of(fit.shifts().begin(), fit.shifts().end(), [&](shift at) {
            return distance_bins(at, top.at, d_burst_samples) < overlap_bins;
        });
        const double needed = std::sqrt((overlaps ? overlapping_share : lone_share) * min_energy);
        if (std::sqrt(top.energy) < needed || next.shifts.size() >= d_max_paths) {
            continue;
        }
        // The map still shows what refining the known paths has just explained.
        const double doubt = (overlaps ? 1 : 0.25) * std::sqrt(fit.change()) +
                             sidelobe_amplitude(taken, top.at, d_burst_samples);
        if (std::sqrt(top.energy) < needed + doubt ||
            (!taken.empty() && top.energy < range_in_one_pass * taken.front().energy)) {
            next.some_must_wait = next.some_must_wait || fit.change() > 0.01 * min_energy;
            continue;
        }
        taken.push_back(top);
        next.shifts.push_back(top.at);
    }
    return next;
}

bool refined_search::merge_split_path(path_fit& fit, double min_energy) const
{
    const auto apart = fit.shifts();
    for (size_t later = 1; later < apart.size(); ++later) {
        if (std::none_of(apart.data(), &apart[later], [&](shift earlier) {
                return distance_bins(earlier, apart[later], d_burst_samples) < suspect_split_bins;
            })) {
            continue;
        }
        auto fewer = apart;
        fewer.erase(fewer.begin() + static_cast<long>(later));
        auto merged = fit;
        merged.refine(fewer);
        if (fit.improvement() - merged.improvement() < min_energy) {
            fit = merged;
            return true;
        }
    }
    return false;
}

fitted_paths refined_search::operator()(const observation& seen)
{
    const auto values = static_cast<double>(seen.window() * seen.received.size());
    d_correlator.set_reference(seen.reference);
    d_operator.set_signal(seen.reference.data(), seen.reference.size());
    fitted_paths found;
    fitted_paths previous;
    double previous_cost = HUGE_VAL;
    for (int pass = 0; pass < max_passes; ++pass) {
        subtract(seen, found);
        const double residual_energy = energy(d_residual);
        const size_t paths = found.paths.size();
        found.noise_power = seen.noise_power(residual_energy, paths);
        // The likelihood-ratio test with a noise level that still holds the new path's energy.
        const double min_energy = -found.noise_power * values * std::expm1(-d_threshold / values);
        const double cost =
            values * std::log(found.noise_power) + d_threshold * static_cast<double>(paths);
        if (cost > previous_cost + 2 * d_threshold) {
            return previous; // a reference so unlike noise that the fit's model of it misleads
        }
        previous = found;
        previous_cost = cost;

        d_correlator.correlate(d_residual);
        path_fit fit(d_correlator, found);
        fit.refine(found.shifts());
        const auto next = with_new_peaks(fit, min_energy);
        if (next.shifts.size() > paths) {
            fit.refine(next.shifts);
        }
        while (drop_weak_path(fit, min_energy) || merge_split_path(fit, min_energy)) {
        }
        const double settled =
            found.noise_power * std::min(settled_change_per_value * values,
                                         settled_change_per_path * static_cast<double>(paths + 1));
        found =
            fit.result(seen.noise_power(residual_energy - fit.improvement(), fit.shifts().size()));
        if (found.paths.size() <= paths && !next.some_must_wait && fit.change() < settled) {
            break;
        }
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
