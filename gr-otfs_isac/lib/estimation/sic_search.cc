// The passes of successive interference cancellation, and when they end.

#include "sic_search.h"

#include "path_refiner.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// A pass fits its change of the paths by an approximate model, which leaves two errors: the
// change's data sidelobes, which act as noise, and a few percent of the change itself. Passes end
// when the change's energy makes both negligible: at most 2 % of the energy of all the noise, and
// 300 times the noise power for each path, of which 5 % in amplitude is under the noise power.
constexpr double settled_change_per_value = 0.02;
constexpr double settled_change_per_path = 300;

} // namespace

sic_search::sic_search(size_t burst_samples, size_t max_window, const search_region& region,
                       double threshold, size_t max_paths, int max_passes,
                       range_migration migration)
    : d_burst_samples(burst_samples),
      d_threshold(threshold),
      d_max_paths(max_paths),
      d_max_passes(max_passes),
      d_correlator(burst_samples, region),
      d_detector(d_correlator.sizes(), region, max_paths),
      d_canceller(max_window, d_correlator.sizes(), migration)
{
}

/// The paths found, and each expected path that none of them stands for yet.
std::vector<guess> sic_search::with_expected(const fitted_paths& found) const
{
    auto guesses = found.guesses();
    guesses.reserve(guesses.size() + d_expected.size());
    for (size_t index = 0; index < d_expected.size() && guesses.size() < d_max_paths; ++index) {
        const shift at = d_expected[index].at;
        if (std::none_of(guesses.begin(), guesses.end(), [&](const guess& one) {
                return one.expected ? one.expected == index
                                    : distance_bins(one.at, at, d_burst_samples) <
                                          path_refiner::same_echo_bins;
            })) {
            guesses.push_back({ at, index });
        }
    }
    return guesses;
}

void sic_search::correlate(const antenna_samples& residual, size_t paths, bool seeks_new_paths)
{
    if (seeks_new_paths || paths > batch_correlator::few_paths) {
        d_correlator.correlate(residual);
    } else {
        d_correlator.correlate_for_few(residual);
    }
}

void sic_search::begin(const search_input& input)
{
    d_correlator.ignore_static(input.nuisance != nullptr);
    d_correlator.set_reference(input.signals->reference, input.signals->reference_energy);
    d_canceller.begin(input.nuisance);
}

const antenna_samples& sic_search::residual(const search_input& input, const fitted_paths& found)
{
    begin(input);
    return d_canceller.subtract(*input.signals, found, d_correlator);
}

fitted_paths sic_search::refit(const search_input& input, const fitted_paths& found,
                               const std::vector<guess>& guesses)
{
    correlate(d_canceller.subtract(*input.signals, found, d_correlator), guesses.size(), false);
    path_fit fit(d_correlator, found, d_expected);
    fit.place(guesses);
    return fit.result(found.noise_power);
}

fitted_paths sic_search::operator()(const search_input& input, fitted_paths found,
                                    const std::vector<expected_path>& expected, search_scope scope)
{
    const observation& seen = *input.signals;
    const auto values = static_cast<double>(seen.window() * seen.received.size());
    d_expected = expected;
    const path_refiner refiner(d_burst_samples, d_threshold, d_expected);
    begin(input);
    double misfit_power = 0;
    fitted_paths previous;
    double previous_cost = HUGE_VAL;
    for (int pass = 0; pass < d_max_passes; ++pass) {
        // Cancel the paths so far. What is left gives the noise level, and that the threshold.
        const auto& residual = d_canceller.subtract(seen, found, d_correlator);
        const double residual_energy = d_canceller.residual_energy();
        const size_t paths = found.paths.size();
        found.noise_power = seen.noise_power(residual_energy, paths);
        if (misfit_power == 0 && found.noise_power < 3 * strong_residual_share) {
            misfit_power = seen.misfit_power();
        }
        const double floor = std::max(found.noise_power, misfit_power);
        // The likelihood-ratio test, with a noise level that still holds the new path's energy.
        const double min_energy = -floor * values * std::expm1(-d_threshold / values);

        // The negative log-likelihood, with the threshold as each path's price, must not rise. If
        // it does, the reference is so unlike noise that the fit's model of it misleads.
        double cost = values * std::log(floor);
        for (const auto& one : found.guesses()) {
            cost += d_threshold * refiner.threshold_share(one);
        }
        const double tolerance =
            2 * d_threshold + 2 * values * d_canceller.error_power() / found.noise_power;
        if (pass > 1 && cost > previous_cost + tolerance) {
            return previous;
        }
        if (pass > 0) {
            previous = found;
        }
        previous_cost = cost;

        // Detect new paths beside the known ones, and refine all of them.
        const bool defers_search =
            scope == search_scope::expected_first && pass == 0 && paths == 0 && d_max_passes > 1;
        const bool seeks_new_paths = scope <= search_scope::expected_first && !defers_search;
        const auto guesses = pass == 0 ? with_expected(found) : found.guesses();
        correlate(residual, guesses.size(), seeks_new_paths);
        path_fit fit(d_correlator, found, d_expected);
        fit.refine(guesses);
        const auto detected = seeks_new_paths
                                  ? d_detector.detect(d_correlator, fit, min_energy, input)
                                  : detections{};
        refiner.refine(fit, detected.peaks, min_energy);

        const double settled = std::max(found.noise_power, misfit_power / 10) *
                               std::min(settled_change_per_value * values,
                                        settled_change_per_path * static_cast<double>(paths + 1));
        // Where no pass follows, the sidelobes of this one's change stay in the result as noise.
        const double removed = pass + 1 < d_max_passes ? fit.improvement() : 0;
        found = fit.result(seen.noise_power(residual_energy - removed, fit.paths().size()),
                           input.wants_gain_covariances);
        if (scope == search_scope::expected_once ||
            (!defers_search && found.paths.size() <= paths && !detected.some_must_wait &&
             fit.change() < settled)) {
            break;
        }
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
