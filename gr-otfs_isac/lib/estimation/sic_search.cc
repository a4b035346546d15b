#include "sic_search.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// Shares of the threshold at which a peak is worth refining. The map's peaks are interpolated,
// and half of an echo that overlaps a fitted one has gone into that one's fit.
constexpr double lone_share = 0.85;
constexpr double overlapping_share = 0.5;
constexpr double overlap_bins = 1.6;

// The pilot repeats in every batch, which raises sidelobes far from an echo to -14 dB.
constexpr double range_in_one_pass = 0.08;
constexpr double suspect_split_bins = 0.6;

// A pass errs by the sidelobes of its change, which act as noise, and by some percent of it.
constexpr double settled_change_per_value = 0.02;
constexpr double settled_change_per_path = 300;

constexpr size_t few_paths = 12;
constexpr double max_surprise = 25; // squared standard deviations from a prediction

} // namespace

sic_search::sic_search(size_t burst_samples, size_t max_window, const search_region& region,
                       double threshold, size_t max_paths, int max_passes)
    : d_burst_samples(burst_samples),
      d_threshold(threshold),
      d_max_paths(max_paths),
      d_max_passes(max_passes),
      d_correlator(burst_samples, region),
      d_search(d_correlator.sizes(), region),
      d_canceller(max_window, d_correlator.sizes())
{
}

void sic_search::ignore_static(clutter_filter& statics)
{
    d_canceller.ignore_static(statics);
    d_correlator.ignore_static();
}

void sic_search::ignore_ripple(double share, double reach_samples)
{
    d_ripple_share = share;
    d_ripple_samples = reach_samples;
}

bool sic_search::is_ripple(const peak& top, const path_fit& fit, std::vector<peak> sources) const
{
    constexpr double same_doppler_bins = 0.25;
    const Eigen::VectorXd energies = fit.explained_energies();
    for (Eigen::Index path = 0; path < energies.size(); ++path) {
        sources.push_back({ fit.paths()[path].at, energies(path) });
    }
    return std::any_of(sources.begin(), sources.end(), [&](const peak& source) {
        return top.energy < d_ripple_share * source.energy &&
               std::abs(top.at.delay_samples - source.at.delay_samples) < d_ripple_samples &&
               std::abs(top.at.doppler_cycles - source.at.doppler_cycles) *
                       static_cast<double>(d_burst_samples) <
                   same_doppler_bins;
    });
}

/// The paths found, and each expected path that none of them stands for yet.
std::vector<guess> sic_search::with_expected(const fitted_paths& found) const
{
    auto guesses = found.guesses();
    guesses.reserve(guesses.size() + d_expected.size());
    for (size_t index = 0; index < d_expected.size() && guesses.size() < d_max_paths; ++index) {
        const shift at = d_expected[index].at;
        if (std::none_of(guesses.begin(), guesses.end(), [&](const guess& one) {
                return one.expected
                           ? one.expected == index
                           : distance_bins(one.at, at, d_burst_samples) < suspect_split_bins;
            })) {
            guesses.push_back({ at, index });
        }
    }
    return guesses;
}

sic_search::candidates sic_search::with_new_peaks(const path_fit& fit, double min_energy)
{
    candidates next{ fit.paths() };
    std::vector<peak> taken;
    std::vector<peak> ripples;
    for (const auto& top :
         d_search(d_correlator.correlations())
             .peaks((fit.paths().empty() ? lone_share : overlapping_share) * min_energy)) {
        const bool overlaps =
            std::any_of(fit.paths().begin(), fit.paths().end(), [&](const guess& one) {
                return distance_bins(one.at, top.at, d_burst_samples) < overlap_bins;
            });
        const double needed = std::sqrt((overlaps ? overlapping_share : lone_share) * min_energy);
        if (std::sqrt(top.energy) < needed || next.guesses.size() >= d_max_paths) {
            continue;
        }
        if (d_ripple_share > 0 && is_ripple(top, fit, taken)) {
            ripples.push_back(top);
            continue;
        }
        // The map still shows what refining the known paths has just explained.
        const double doubt = (overlaps ? 1 : 0.25) * std::sqrt(fit.change()) +
                             sidelobe_amplitude(taken, top.at, d_burst_samples) +
                             sidelobe_amplitude(ripples, top.at, d_burst_samples);
        if (std::sqrt(top.energy) < needed + doubt ||
            (!taken.empty() && top.energy < range_in_one_pass * taken.front().energy)) {
            next.some_must_wait =
                next.some_must_wait ||
                (d_max_passes > 1 && fit.change() > 0.01 * min_energy &&
                 std::sqrt(fit.energy_left_at(top.at)) + 0.02 * std::sqrt(fit.change()) > needed);
            continue;
        }
        taken.push_back(top);
        next.guesses.push_back({ top.at, {} });
    }
    return next;
}

double sic_search::threshold_share(const guess& path) const
{
    return path.expected ? std::min(d_expected[*path.expected].threshold / d_threshold, 1.0) : 1;
}

/// A path that has left its prediction is judged like any other.
bool sic_search::release_surprising_path(path_fit& fit) const
{
    auto guesses = fit.paths();
    const auto worst =
        std::max_element(guesses.begin(), guesses.end(), [&](const guess& a, const guess& b) {
            return fit.surprise(a) < fit.surprise(b);
        });
    if (worst == guesses.end() || fit.surprise(*worst) < max_surprise) {
        return false;
    }
    worst->expected.reset();
    fit.refine(guesses);
    return true;
}

bool sic_search::drop_weak_path(path_fit& fit, double min_energy) const
{
    auto kept = fit.paths();
    Eigen::VectorXd explained = fit.explained_energies();
    for (Eigen::Index path = 0; path < explained.size(); ++path) {
        explained(path) /= threshold_share(kept[path]);
    }
    Eigen::Index weakest = 0;
    if (explained.size() == 0 || explained.minCoeff(&weakest) >= min_energy) {
        return false;
    }
    // One at a time: two paths on the same echo each look dispensable.
    kept.erase(kept.begin() + weakest);
    fit.refine(kept);
    return true;
}

bool sic_search::merge_split_path(path_fit& fit, double min_energy) const
{
    const auto apart = fit.paths();
    for (size_t path = apart.size(); path-- > 0;) {
        // Of a pair, the one to go is the one that no track expects, or else the later one.
        bool is_spare = false;
        for (size_t other = 0; other < apart.size(); ++other) {
            is_spare = is_spare || (std::pair(!apart[other].expected, other) <
                                        std::pair(!apart[path].expected, path) &&
                                    distance_bins(apart[other].at, apart[path].at,
                                                  d_burst_samples) < suspect_split_bins);
        }
        const double allowed_loss = threshold_share(apart[path]) * min_energy;
        // Most trials fail clearly, which the neighbours alone show at a fraction of the cost.
        if (!is_spare ||
            (apart.size() > few_paths && fit.local_loss_without(path) > 1.5 * allowed_loss)) {
            continue;
        }
        auto fewer = apart;
        fewer.erase(fewer.begin() + static_cast<long>(path));
        auto merged = fit;
        merged.refine(fewer);
        if (fit.merit() - merged.merit() < allowed_loss) {
            fit = merged;
            return true;
        }
    }
    return false;
}

void sic_search::correlate(const antenna_samples& residual, size_t paths, bool seeks_new_paths)
{
    if (seeks_new_paths || paths > few_paths) {
        d_correlator.correlate(residual);
    } else {
        d_correlator.correlate_for_few(residual);
    }
}

const antenna_samples& sic_search::residual(const observation& seen, const fitted_paths& found)
{
    d_correlator.set_reference(seen.reference, seen.reference_energy);
    d_canceller.begin();
    return d_canceller.subtract(seen, found, d_correlator);
}

fitted_paths sic_search::refit(const observation& seen, const fitted_paths& found,
                               const std::vector<guess>& guesses)
{
    correlate(d_canceller.subtract(seen, found, d_correlator), guesses.size(), false);
    path_fit fit(d_correlator, found, d_expected);
    fit.place(guesses);
    return fit.result(found.noise_power);
}

fitted_paths sic_search::operator()(const observation& seen, const fitted_paths& start,
                                    const std::vector<expected_path>& expected, search_scope scope)
{

    const auto values = static_cast<double>(seen.window() * seen.received.size());
    d_expected = expected;
    d_correlator.set_reference(seen.reference, seen.reference_energy);
    d_canceller.begin();
    double misfit_power = 0;
    fitted_paths found = start;
    fitted_paths previous;
    double previous_cost = HUGE_VAL;
    for (int pass = 0; pass < d_max_passes; ++pass) {
        const auto& residual = d_canceller.subtract(seen, found, d_correlator);
        const double residual_energy = d_canceller.residual_energy();
        const size_t paths = found.paths.size();
        found.noise_power = seen.noise_power(residual_energy, paths);
        if (misfit_power == 0 && found.noise_power < 3 * strong_residual_share) {
            misfit_power = seen.misfit_power();
        }
        // The likelihood-ratio test with a noise level that still holds the new path's energy.
        const double min_energy =
            -std::max(found.noise_power, misfit_power) * values * std::expm1(-d_threshold / values);
        double cost = values * std::log(std::max(found.noise_power, misfit_power));
        for (const auto& one : found.guesses()) {
            cost += d_threshold * threshold_share(one);
        }
        const double doubt =
            2 * d_threshold + 2 * values * d_canceller.error_power() / found.noise_power;
        if (pass > 1 && cost > previous_cost + doubt) {
            return previous; // a reference so unlike noise that the fit's model of it misleads
        }
        if (pass > 0) {
            previous = found;
        }
        previous_cost = cost;

        const bool defers_search =
            scope == search_scope::expected_first && pass == 0 && paths == 0 && d_max_passes > 1;
        const bool seeks_new_paths = scope <= search_scope::expected_first && !defers_search;
        const auto guesses = pass == 0 ? with_expected(found) : found.guesses();
        correlate(residual, guesses.size(), seeks_new_paths);
        path_fit fit(d_correlator, found, d_expected);
        fit.refine(guesses);
        const auto next = seeks_new_paths ? with_new_peaks(fit, min_energy) : candidates{};
        if (next.guesses.size() > fit.paths().size()) {
            fit.refine(next.guesses);
        }
        while (release_surprising_path(fit) || drop_weak_path(fit, min_energy) ||
               merge_split_path(fit, min_energy)) {
        }
        const double settled = std::max(found.noise_power, misfit_power / 10) *
                               std::min(settled_change_per_value * values,
                                        settled_change_per_path * static_cast<double>(paths + 1));
        // Where no pass follows, the sidelobes of this one's change stay in the result as noise.
        const double removed = pass + 1 < d_max_passes ? fit.improvement() : 0;
        found = fit.result(seen.noise_power(residual_energy - removed, fit.paths().size()));
        if (scope == search_scope::glance || (!defers_search && found.paths.size() <= paths &&
                                              !next.some_must_wait && fit.change() < settled)) {
            break;
        }
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
