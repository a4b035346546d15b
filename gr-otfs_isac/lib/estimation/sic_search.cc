// The passes of successive interference cancellation, and when they end.

#include "sic_search.h"

#include "path_canceller.h"
#include "path_refiner.h"
#include "peak_detector.h"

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

// In a crowd, some peak nearly always passes the threshold or waits. The search is then complete
// once a pass changes less than this share of the threshold for each path beyond a few.
constexpr double complete_share_per_path = 0.1;
constexpr double few_paths = 8;

// Expected paths that failed are tried again once the noise has fallen to this share.
constexpr double retry_noise_share = 0.8;

// A pass that raises the noise by this factor has been misled, as by a reference that is too
// unlike noise. It is undone.
constexpr double diverged_noise_factor = 1.5;

// The effort on a burst, in evaluations of one path, for each of max_paths. No further pass starts
// beyond it. A street canyon takes up to about half of the default.
constexpr size_t effort_per_path = 300;

} // namespace

sic_search::sic_search(const waveform& shape, const search_settings& search,
                       const search_region& region, size_t max_window, size_t antennas,
                       bool has_point_clutter)
    : d_region(region),
      d_threshold(continuous_threshold(search.false_alarm_rate,
                                       region.area_bins(shape.burst_samples()), antennas)),
      d_max_paths(search.max_paths),
      d_max_passes(search.max_passes),
      d_canceller(std::make_unique<path_canceller>(
          batching(shape.burst_samples(), region,
                   has_point_clutter ? batch_layout::clutter_pieces : batch_layout::pieces),
          max_window, region, migration_of(shape))),
      d_fit(std::make_unique<path_fit>(search.extended_targets ? short_chains : long_chains))
{
}

sic_search::~sic_search() = default;

const antenna_samples& sic_search::residual(const search_input& input, const fitted_paths& found)
{
    return d_canceller->subtract_from_samples(input, found);
}

void sic_search::start_from(const std::vector<fitted_path>& paths)
{
    const correlation_array limits{ d_canceller->sizes(), {} };
    d_fit->clear();
    for (const auto& one : paths) {
        echo unit{ limits.clamped(one.at), one.gains };
        const complex scale = d_canceller->to_unit_echo(unit.at);
        for (auto& gain : unit.gains) {
            gain *= scale;
        }
        d_fit->add(unit, one.expected);
    }
}

residual_burst sic_search::begin_pass(bool with_map)
{
    const auto left = d_canceller->subtract(d_fit->echoes(), with_map, d_threshold);
    d_fit->begin_pass({ left.correlations, &d_canceller->shape(), &d_expected, left.noise_power });
    return left;
}

fitted_paths sic_search::result(const search_input& input, double noise_power)
{
    d_fit->set_noise_power(noise_power);
    fitted_paths found{ d_fit->described(input.wants_gain_covariances), noise_power };
    for (auto& one : found.paths) {
        const complex scale = d_canceller->to_unit_echo(one.at);
        for (auto& gain : one.gains) {
            gain /= scale;
        }
    }
    return found;
}

fitted_paths sic_search::refit(const search_input& input, const fitted_paths& found,
                               const std::vector<guess>& guesses)
{
    auto moved = found.paths;
    moved.resize(guesses.size());
    for (size_t path = 0; path < moved.size(); ++path) {
        moved[path].at = guesses[path].at;
        moved[path].gains.resize(input.signals->received.size());
    }
    start_from(moved);
    // The second pass is rid of the sidelobes of what the first has changed.
    for (int pass = 0; pass < 2; ++pass) {
        begin_pass(false);
        for (const auto& one : d_fit->paths()) {
            d_fit->open(d_fit->neighbours(one.at, cluster_fit::max_paths), one.at);
            d_fit->commit();
        }
    }
    return result(input, found.noise_power);
}

fitted_paths sic_search::operator()(const search_input& input, const fitted_paths& known,
                                    const std::vector<expected_path>& expected, search_scope scope)
{
    const observation& seen = *input.signals;
    const auto values = static_cast<double>(seen.window() * seen.received.size());
    const size_t max_effort = d_fit->effort() + effort_per_path * d_max_paths;
    d_expected = expected;
    d_canceller->begin(input);
    start_from(known.paths);
    double last_noise_power = HUGE_VAL;
    double expected_noise_power = HUGE_VAL; // when the expected paths were last tried
    std::vector<path_fit::path> last_start;
    for (int pass = 1;; ++pass) {
        // Cancel the paths so far. What is left gives the noise level, and that the threshold.
        const bool seeks_new_paths = scope == search_scope::everywhere;
        const auto left = begin_pass(seeks_new_paths);
        if (pass > 2 && left.noise_power > diverged_noise_factor * last_noise_power) {
            d_fit->clear();
            for (const auto& one : last_start) {
                d_fit->add(one, one.expected);
            }
            return result(input, begin_pass(false).noise_power);
        }
        last_start = d_fit->paths();
        last_noise_power = left.noise_power;
        // The likelihood-ratio test, with a noise level that still holds the new path's energy.
        const double min_energy = -left.floor_power * values * std::expm1(-d_threshold / values);

        // Refine them, and add the peaks that they do not explain.
        const size_t paths_before = d_fit->count();
        path_refiner refiner(*d_fit, d_expected, d_threshold, min_energy);
        if (left.noise_power < retry_noise_share * expected_noise_power) {
            expected_noise_power = left.noise_power;
            refiner.add_expected(d_max_paths);
        }
        refiner.refine_all();
        bool some_must_wait = false;
        if (seeks_new_paths) {
            peak_detector detector(*left.map, *d_fit, input, d_region, min_energy);
            for (std::optional<shift> at; d_fit->count() < d_max_paths && (at = detector.next());) {
                refiner.try_new_path(*at);
            }
            some_must_wait = detector.some_must_wait();
        }

        const auto paths = static_cast<double>(std::min(paths_before, d_fit->count()));
        const double settled =
            std::max(left.noise_power, left.floor_power / 10) *
            std::min(settled_change_per_value * values, settled_change_per_path * (paths + 1));
        // A cluster that has lost paths and changed much may lose more in the next pass.
        const bool has_same_paths = d_fit->count() == paths_before ||
                                    (d_fit->count() < paths_before && d_fit->change() < min_energy);
        const bool is_complete =
            (has_same_paths && !some_must_wait) ||
            d_fit->change() < complete_share_per_path * (paths - few_paths) * min_energy;
        const bool is_settled = is_complete && d_fit->change() < settled;
        if (is_settled || pass >= d_max_passes || scope == search_scope::expected_once ||
            d_fit->effort() > max_effort) {
            // Where no pass could follow, the sidelobes of this one's change stay as noise.
            const bool has_removed =
                !input.has_clutter() && (is_settled || scope == search_scope::expected_once);
            const double removed = has_removed ? d_fit->improvement() / values : 0;
            return result(input, std::max(left.noise_power - removed, left.noise_power / 10));
        }
    }
}

} // namespace gr::otfs_isac::dsp
