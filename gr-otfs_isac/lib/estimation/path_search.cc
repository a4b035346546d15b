// Turns predictions into gates and thresholds, and runs the chosen search.

#include "path_search.h"

#include "external_search.h"
#include "sync/path_acquisition.h"

#include <Eigen/LU>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// That noise alone confirms an expected path. A choice: one such update cannot keep a track alive.
constexpr double false_confirmation_rate = 0.01;

// The area of a gate, in delay bins times Doppler bins. A larger one spans several main lobes, so
// the fit may not find its echo from the middle. A smaller one than the least is one cell anyway.
constexpr double max_gate_bins = 16;
constexpr double min_gate_bins = 0.25;

// Searched whole, of every full_search_every. A weak echo is missed in some, and a vehicle is only
// found if enough nodes hear it together.
constexpr int full_searches_in_a_row = 3;
constexpr int shed_search_every = 12; // takes the place of full_search_every, to shed load

/// The normalized innovation squared (NIS) between two estimates of one shift.
double nis(const fitted_path& found, const expected_path& tracked)
{
    const Eigen::Vector2d offset(found.at.delay_samples - tracked.at.delay_samples,
                                 found.at.doppler_cycles - tracked.at.doppler_cycles);
    return offset.dot((Eigen::Matrix2d::Map(found.covariance.data()) +
                       Eigen::Matrix2d::Map(tracked.covariance.data()))
                          .inverse() *
                      offset);
}

} // namespace

path_search::path_search(const waveform& shape, const search_settings& search,
                         const search_region& region, size_t max_window, size_t antennas,
                         bool has_point_clutter)
    : d_shape(shape),
      d_settings(search),
      d_region(region),
      d_max_window(max_window),
      d_antennas(antennas),
      d_sic(shape, search, region, max_window, antennas, has_point_clutter)
{
    set_method(search.method);
}

void path_search::set_method(search_method method)
{
    if (method == search_method::refined) {
        d_grid.reset();
    } else if (!d_grid) {
        const double step_bins = 1.0 / d_settings.grid_oversampling;
        d_grid.emplace(d_max_window, d_region,
                       shift{ step_bins, step_bins / static_cast<double>(d_shape.burst_cells()) },
                       d_settings.false_alarm_rate, d_antennas, d_settings.max_paths);
    }
}

void path_search::set_effort(node_effort effort)
{
    constexpr size_t min_paths = 8; // fewer would save little beside a burst's fixed costs
    if (std::exchange(d_effort, effort) == node_effort::full) {
        d_usual_paths = d_found.paths.size();
    }
    const auto limit = [this](size_t paths, int passes) {
        d_sic.set_limits(std::min<size_t>(paths, d_settings.max_paths),
                         std::min(passes, d_settings.max_passes));
    };
    if (effort == node_effort::full) {
        limit(d_settings.max_paths, d_settings.max_passes);
    } else if (effort == node_effort::fewer_paths) {
        limit(std::max(2 * d_usual_paths / 3, min_paths), 6);
    } else {
        limit(std::max(d_usual_paths / 3, min_paths), 3);
    }
}

void path_search::begin(const std::vector<path_estimate>& predicted, std::int64_t number)
{
    if (d_settings.external) {
        d_settings.external->begin(number);
    }
    d_predicted = predicted;
    d_had_new_path = std::any_of(d_found.paths.begin(), d_found.paths.end(),
                                 [](const fitted_path& one) { return !one.expected; });
    // A path that no track explains is looked for until one does, however long that takes.
    d_may_be_gated =
        number % d_settings.full_search_every >= full_searches_in_a_row && !d_had_new_path;
    d_found = {};
    if (d_effort == node_effort::gated) {
        d_may_be_gated = d_may_be_gated || number % shed_search_every >= full_searches_in_a_row;
    }
}

/// Leaves out the predictions that are outside the region, or too vague to help.
std::vector<expected_path> path_search::in_samples(const std::vector<path_estimate>& predicted,
                                                   const burst_timing& timing) const
{
    const double rate_hz = d_shape.sample_rate_hz();
    std::vector<expected_path> expected;
    expected.reserve(predicted.size());
    for (const auto& one : predicted) {
        const auto [delay, cross, ignored, doppler] = one.covariance;
        const double doppler_cycles = one.doppler_hz / rate_hz;
        const shift at{ one.delay_s * rate_hz + timing.excess_delay_samples +
                            walk_to_middle(d_shape, doppler_cycles),
                        doppler_cycles };
        const double gate_bins = pi * gate_nis * std::sqrt(delay * doppler - cross * cross) *
                                 static_cast<double>(d_shape.burst_samples());
        if (d_region.contains(at) && delay > 0 && gate_bins > 0 && gate_bins < max_gate_bins) {
            expected.push_back(
                { at,
                  { delay * std::pow(rate_hz, 2), cross, cross, doppler / std::pow(rate_hz, 2) },
                  continuous_threshold(false_confirmation_rate, std::max(gate_bins, min_gate_bins),
                                       d_antennas) });
        }
    }
    return expected;
}

std::vector<expected_path> path_search::all_expected(const burst_timing& timing) const
{
    auto expected = in_samples(d_predicted, timing);
    if (d_had_new_path || d_grid || d_settings.external || expected.size() < d_predicted.size()) {
        expected.clear();
    }
    return expected;
}

search_scope path_search::scope(size_t expected_paths, bool is_pilot) const
{
    // Points of clutter have no tracks, so they must be searched for.
    if (d_may_be_gated && expected_paths > 0 && expected_paths == d_predicted.size() &&
        d_input.point_clutter == nullptr) {
        return is_pilot ? search_scope::expected_once : search_scope::expected;
    }
    return search_scope::everywhere;
}

void path_search::detect_and_refine(search_input input, const burst_timing& timing, bool is_pilot)
{
    // The paths of an earlier reference are a start, unless they hold clutter that is now gone.
    const bool goes_on = !d_found.paths.empty() && input.nuisance == d_input.nuisance;
    d_input = std::move(input);
    const observation& seen = *d_input.signals;
    if (seen.is_silent()) {
        d_found = { {}, 1 };
        return;
    }
    const double last_scale = std::exchange(d_gain_scale, d_input.gain_scale());
    if (d_grid || d_settings.external) {
        d_found = d_settings.external ? (*d_settings.external)(seen) : (*d_grid)(seen);
        return;
    }
    if (is_pilot && d_shape.pilot == pilot_kind::impulse) {
        // A pulse train cannot tell Doppler shifts that differ by its repetition rate.
        d_input.max_doppler_cycles = 0.5 / static_cast<double>(pilot_period(d_shape));
    }
    const auto expected = in_samples(d_predicted, timing);
    const auto where = scope(expected.size(), is_pilot);
    const auto start =
        goes_on ? d_found.with_gains_times(last_scale / d_gain_scale) : d_input.known;
    d_found = d_sic(d_input, start, expected, where);
}

fitted_paths path_search::as_channel(const fitted_paths& found) const
{
    auto result = found.with_gains_times(d_gain_scale);
    result.noise_power *= std::pow(d_input.rescaling, 2);
    return result;
}

fitted_paths path_search::channel_at(const std::vector<path_estimate>& tracked,
                                     const burst_timing& timing)
{
    if (d_grid || d_settings.external || d_input.signals->is_silent()) {
        return channel();
    }
    constexpr double unresolved_bins = 0.5; // a second path this close would only split the first
    auto guesses = d_found.guesses();
    std::vector<bool> moved(guesses.size());
    for (const auto& one : in_samples(tracked, timing)) {
        std::optional<size_t> nearest;
        double least = gate_nis;
        bool is_hidden = false;
        for (size_t path = 0; path < moved.size(); ++path) {
            const auto& own = d_found.paths[path];
            is_hidden = is_hidden ||
                        distance_bins(own.at, one.at, d_shape.burst_samples()) < unresolved_bins;
            if (const double distance = nis(own, one); !moved[path] && distance < least) {
                least = distance;
                nearest = path;
            }
        }
        if (nearest) {
            guesses[*nearest].at = one.at;
            moved[*nearest] = true;
        } else if (!is_hidden) {
            guesses.push_back({ one.at, {} });
        }
    }
    return as_channel(d_sic.refit(d_input, d_found, guesses));
}

} // namespace gr::otfs_isac::dsp
