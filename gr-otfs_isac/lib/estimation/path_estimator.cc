#include "path_estimator.h"

#include "core/require.h"

#include <Eigen/LU>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

constexpr double edge_tolerance_bins = 0.25; // noise must not push an echo at the limit out
constexpr size_t ringing_samples = 16;
constexpr double max_searched_bins = 1 << 20;

constexpr double gate_squared_deviations = 16;
constexpr double false_confirmation_rate = 0.01; // that noise alone confirms an expected path
constexpr double max_gate_bins = 16;             // a vaguer prediction is no better than the search

/// The squared distance between two estimates of one shift, in standard deviations.
double squared_deviations(const fitted_path& found, const expected_path& tracked)
{
    const Eigen::Vector2d offset(found.at.delay_samples - tracked.at.delay_samples,
                                 found.at.doppler_cycles - tracked.at.doppler_cycles);
    return offset.dot((Eigen::Matrix2d::Map(found.covariance.data()) +
                       Eigen::Matrix2d::Map(tracked.covariance.data()))
                          .inverse() *
                      offset);
}

search_region checked_region(const waveform& shape, const search_settings& search)
{
    const double rate_hz = shape.checked().sample_rate_hz();
    const auto length = static_cast<double>(shape.burst_samples());
    require(search.min_delay_s >= 0, "min_delay_s", search.min_delay_s, "at least 0");
    require(search.max_delay_s >= search.min_delay_s &&
                search.max_delay_s * rate_hz <= max_delay_samples,
            "max_delay_s", search.max_delay_s, "from min_delay_s to 65536 samples");
    require(search.max_doppler_hz >= 0 && search.max_doppler_hz <= rate_hz / 8, "max_doppler_hz",
            search.max_doppler_hz, "from 0 to an eighth of the sample rate");
    require(search.false_alarm_rate > 0 && search.false_alarm_rate <= 1, "false_alarm_rate",
            search.false_alarm_rate, "above 0 and at most 1");
    require(search.full_search_every >= 1, "full_search_every", search.full_search_every,
            "positive");
    require(search.max_passes >= 1, "max_passes", search.max_passes, "positive");
    require(search.max_paths >= 1 && search.max_paths <= 256, "max_paths", search.max_paths,
            "from 1 to 256");
    require(search.grid_oversampling >= 1 && search.grid_oversampling <= 16, "grid_oversampling",
            search.grid_oversampling, "from 1 to 16");
    const double bins =
        (search.max_delay_s - search.min_delay_s) * 2 * search.max_doppler_hz * length;
    require(bins <= max_searched_bins, "delay bins times Doppler bins searched", bins,
            "at most 1048576");
    return { search.min_delay_s * rate_hz - edge_tolerance_bins,
             search.max_delay_s * rate_hz + edge_tolerance_bins,
             search.max_doppler_hz / rate_hz + edge_tolerance_bins / length };
}

} // namespace

path_estimator::path_estimator(const waveform& shape, const search_settings& search, int antennas)
    : d_settings(search),
      d_sample_rate_hz(shape.sample_rate_hz()),
      d_burst_samples(shape.burst_samples()),
      d_antennas(checked_antennas(antennas)),
      d_region(checked_region(shape, search)),
      d_max_window(d_burst_samples + std::lround(d_region.max_delay_samples) + ringing_samples),
      d_grid_step{ 1.0 / search.grid_oversampling,
                   1.0 / search.grid_oversampling / static_cast<double>(shape.burst_cells()) },
      d_refined(d_burst_samples, d_max_window, d_region,
                continuous_threshold(search.false_alarm_rate, d_region.area_bins(d_burst_samples),
                                     d_antennas),
                search.max_paths, search.max_passes)
{
    if (search.sync == sync_method::direct_path || search.reject_static ||
        search.time_offset_s != 0 || search.frequency_offset_hz != 0) {
        require(search.direct_delay_s >= search.min_delay_s &&
                    search.direct_delay_s <= search.max_delay_s,
                "direct_delay_s", search.direct_delay_s, "among the delays searched");
        d_conditioner.emplace(shape, search, d_region, d_max_window);
    }
    if (coarse_acquisition::pays(d_burst_samples, d_region)) {
        d_coarse.emplace(d_burst_samples, d_max_window, d_region, d_antennas, search.max_paths);
    }
    set_method(search.method);
    if (search.reject_static && search.clutter == clutter_model::dense) {
        use_dense_clutter();
    }
}

void path_estimator::set_method(search_method method)
{
    if (method == search_method::refined) {
        d_grid.reset();
    } else if (!d_grid) {
        d_grid.emplace(d_max_window, d_region, d_grid_step, d_settings.false_alarm_rate, d_antennas,
                       d_settings.max_paths);
    }
}

/// Turns the gain of a found path into one from what was sent to received().
double path_estimator::gain_scale() const
{
    return (d_conditioner ? d_seen.received_scale : 1) / d_seen.reference_scale;
}

fitted_paths path_estimator::as_channel(const fitted_paths& found) const
{
    auto result = with_gains_times(found, gain_scale());
    result.noise_power *= d_conditioner ? std::pow(d_seen.received_scale, 2) : 1;
    if (d_is_dense) {
        const double noise_in_a_tap = result.noise_power / static_cast<double>(d_burst_samples);
        for (const auto& tap : strongest_taps(d_static_taps, 10 * noise_in_a_tap)) {
            auto& added = result.paths.emplace_back();
            added.at = tap.at;
            for (const auto gain : tap.gains) {
                added.gains.push_back(gain / d_seen.reference_scale);
            }
        }
    }
    return result;
}

/// `error` is what the clock has added to every path.
path_estimate path_estimator::in_si_units(const fitted_path& one, shift error) const
{
    path_estimate result;
    result.delay_s = (one.measured.delay_samples - error.delay_samples) / d_sample_rate_hz;
    result.doppler_hz = (one.measured.doppler_cycles - error.doppler_cycles) * d_sample_rate_hz;
    result.covariance = { one.covariance[0] / std::pow(d_sample_rate_hz, 2), one.covariance[1],
                          one.covariance[2], one.covariance[3] * std::pow(d_sample_rate_hz, 2) };
    const double scale =
        gain_scale() * (d_conditioner ? d_conditioner->scale() : d_seen.received_scale);
    result.gains.clear();
    for (const auto gain : one.gains) {
        result.gains.emplace_back(gain * scale);
    }
    result.snr_db = 10 * std::log10(one.power() * d_seen.reference_energy /
                                    (static_cast<double>(d_burst_samples) * d_found.noise_power));
    return result;
}

/// The paths that are neither the direct one nor left over from it or from another.
std::vector<fitted_path> path_estimator::without_artefacts() const
{
    constexpr double dynamic_range = 3e-7; // near the direct path, by the interpolation's error
    constexpr double min_dense_bins = 0.1;
    const bool has_direct = d_settings.sync == sync_method::direct_path;
    const long lag = d_conditioner->clock().direct_lag();

    const double direct_power =
        d_static_taps[lag - std::lround(d_static_taps.front().at.delay_samples)].power() /
        std::pow(d_seen.received_scale, 2);
    const auto clock_doubt =
        has_direct
            ? doubt_of_clock(d_is_dense ? nullptr : path_at(d_found, lag), d_neighbour_shares)
            : std::array<double, 4>{};
    std::vector<fitted_path> kept;
    for (const auto& one : d_found.paths) {
        const double from_direct = std::abs(one.at.delay_samples - static_cast<double>(lag));
        const bool stands = is_static(one, d_burst_samples);
        const bool in_notch =
            d_is_dense &&
            std::abs(one.at.doppler_cycles) * static_cast<double>(d_burst_samples) < min_dense_bins;
        const bool of_direct =
            is_left_by_drift(one, d_found, lag, d_burst_samples) ||
            (from_direct < 1 && (stands || d_conditioner->has_removed_phase_noise())) ||
            (from_direct < response_reach && one.power() < dynamic_range * direct_power);
        if (!in_notch &&
            !(has_direct && (of_direct || (!stands && is_ghost(one, d_found, d_neighbour_shares,
                                                               d_burst_samples))))) {
            auto& covariance =
                kept.emplace_back(with_doubt_of_clutter(one, d_found, d_burst_samples)).covariance;
            std::transform(covariance.begin(), covariance.end(), clock_doubt.begin(),
                           covariance.begin(), std::plus<>());
        }
    }
    return kept;
}

burst_estimate path_estimator::in_si_units() const
{
    burst_estimate result;
    result.noise_power =
        d_found.noise_power *
        std::pow(d_seen.received_scale * (d_conditioner ? d_conditioner->scale() : 1), 2);
    shift error{ d_conditioner ? d_conditioner->clock().excess_delay_samples() : 0, 0 };
    if (d_settings.sync == sync_method::direct_path) {
        const auto& clock = d_conditioner->clock();
        shift left_over;
        if (const auto* direct = path_at(d_found, clock.direct_lag());
            direct != nullptr && !d_grid && !d_is_dense) {
            left_over = { direct->at.delay_samples - static_cast<double>(clock.direct_lag()),
                          direct->at.doppler_cycles };
        }
        error = { error.delay_samples + left_over.delay_samples, left_over.doppler_cycles };
        result.time_offset_s =
            (clock.offset().late_samples + left_over.delay_samples) / d_sample_rate_hz;
        result.frequency_offset_hz =
            (clock.offset().frequency_cycles + left_over.doppler_cycles) * d_sample_rate_hz;
    }
    if (d_is_dense) {
        result.blind_doppler_hz =
            blind_bins * d_sample_rate_hz / static_cast<double>(d_burst_samples);
    }
    const auto cleaned = d_conditioner ? without_artefacts() : std::vector<fitted_path>();
    result.paths.reserve(d_found.paths.size());
    for (const auto& one : d_conditioner ? cleaned : d_found.paths) {
        if (d_grid || d_region.contains(
                          { one.at.delay_samples - error.delay_samples, one.at.doppler_cycles })) {
            result.paths.push_back(in_si_units(one, error));
        }
    }
    std::stable_sort(result.paths.begin(), result.paths.end(),
                     [](const path& a, const path& b) { return a.delay_s < b.delay_s; });
    return result;
}

fitted_paths path_estimator::with_gains_times(fitted_paths found, double factor)
{
    for (auto& one : found.paths) {
        for (auto& gain : one.gains) {
            gain *= factor;
        }
    }
    return found;
}

std::vector<expected_path>
path_estimator::in_samples(const std::vector<path_estimate>& predicted) const
{
    std::vector<expected_path> expected;
    expected.reserve(predicted.size());
    for (const auto& one : predicted) {
        const auto [delay, cross, ignored, doppler] = one.covariance;
        const shift at{ one.delay_s * d_sample_rate_hz +
                            (d_conditioner ? d_conditioner->clock().excess_delay_samples() : 0),
                        one.doppler_hz / d_sample_rate_hz };
        const double gate_bins = pi * gate_squared_deviations *
                                 std::sqrt(delay * doppler - cross * cross) *
                                 static_cast<double>(d_burst_samples);
        if (d_region.contains(at) && delay > 0 && gate_bins > 0 && gate_bins < max_gate_bins) {
            expected.push_back({ at,
                                 { delay * std::pow(d_sample_rate_hz, 2), cross, cross,
                                   doppler / std::pow(d_sample_rate_hz, 2) },
                                 continuous_threshold(false_confirmation_rate,
                                                      std::max(gate_bins, 0.25), d_antennas) });
        }
    }
    return expected;
}

void path_estimator::begin(const sample* received, size_t received_count,
                           const std::vector<path_estimate>& predicted, std::int64_t number)
{
    require(received_count >= d_burst_samples, "received samples", received_count,
            "at least the burst's length");
    if (d_conditioner) {
        d_conditioner->begin(received, received_count, d_antennas);
        d_static_taps.clear();
    } else {
        d_seen.set_received(received, std::min(received_count, d_max_window), d_antennas);
    }
    d_expected = in_samples(predicted);
    constexpr int bursts_to_confirm_a_track = 3;
    // Points of clutter have no tracks, so they must be searched for.
    const bool is_gated = number % d_settings.full_search_every >= bursts_to_confirm_a_track &&
                          !predicted.empty() && d_expected.size() == predicted.size() &&
                          (!d_conditioner || d_is_dense);
    const bool were_all_expected =
        !d_expected.empty() && !d_found.paths.empty() &&
        std::all_of(d_found.paths.begin(), d_found.paths.end(),
                    [](const fitted_path& one) { return one.expected.has_value(); });
    d_scope = is_gated            ? search_scope::expected
              : were_all_expected ? search_scope::expected_first
                                  : search_scope::everywhere;
    d_found = {};
}

fitted_paths path_estimator::reconstructed_channel(const std::vector<path_estimate>& tracked)
{
    if (d_grid || d_seen.is_silent()) {
        return channel();
    }
    auto guesses = d_found.guesses();
    std::vector<bool> moved(guesses.size());
    for (const auto& one : in_samples(tracked)) {
        std::optional<size_t> nearest;
        double least = gate_squared_deviations;
        bool is_hidden = false;
        for (size_t path = 0; path < moved.size(); ++path) {
            is_hidden =
                is_hidden || distance_bins(d_found.paths[path].at, one.at, d_burst_samples) < 0.5;
            if (const double distance = squared_deviations(d_found.paths[path], one);
                !moved[path] && distance < least) {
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
    return as_channel(d_refined.refit(d_seen, d_found, guesses));
}

void path_estimator::use_dense_clutter()
{
    d_is_dense = true;
    d_refined.ignore_static(d_conditioner->statics());
}

/// With dense clutter, the search sees only what moves, and echoes have the direct path's shape.
void path_estimator::take_conditioned()
{
    d_seen.set_received(d_is_dense ? d_conditioner->moving() : d_conditioner->received());
    if (d_is_dense && d_settings.sync == sync_method::direct_path) {
        constexpr double max_ripple_share = 0.02;

        d_refined.ignore_ripple(
            std::min(2 * std::accumulate(d_neighbour_shares.begin(), d_neighbour_shares.end(), 0.0),
                     max_ripple_share),
            response_reach + 2);
        const samples plain = d_seen.reference;
        filter_centred(
            d_seen.reference, plain,
            front_end_response(d_conditioner->statics(), d_conditioner->clock().direct_lag()));
        d_seen.reference_energy = energy(d_seen.reference.data(), d_seen.reference.size());
    }
}

bool path_estimator::condition(bool is_pilot)
{
    if (d_seen.reference_scale == 0 || d_conditioner->scale() == 0 ||
        !d_conditioner->correct(d_seen.reference, is_pilot)) {
        return false;
    }
    d_static_taps = d_conditioner->statics().taps();
    d_neighbour_shares = d_conditioner->statics().neighbour_shares(
        d_conditioner->clock().direct_lag(), response_reach);
    take_conditioned();
    return true;
}

void path_estimator::search(const fitted_paths& start, bool is_pilot)
{
    const auto scope =
        d_scope == search_scope::expected && is_pilot ? search_scope::glance : d_scope;
    if (d_seen.is_silent()) {
        d_found = { {}, 1 };
    } else if (d_grid) {
        d_found = (*d_grid)(d_seen);
    } else {
        auto known = with_gains_times(start, 1 / gain_scale());
        if (d_coarse && d_found.paths.empty() && !d_is_dense) {
            known = (*d_coarse)(d_seen, known, d_expected, scope);
        }
        d_found = d_refined(d_seen, known, d_expected, scope);
    }
}

burst_estimate path_estimator::estimate(const sample* sent, bool is_pilot)
{
    auto start = with_gains_times(d_found, gain_scale());
    d_seen.set_reference(sent, d_burst_samples);
    const bool has_direct = d_settings.sync == sync_method::direct_path;
    if (d_conditioner && !condition(is_pilot)) {
        d_found = { {}, 1 };
        d_seen.set_received(antenna_samples(d_antennas, samples(d_max_window)));
        burst_estimate nothing;
        nothing.lacks_direct_path = has_direct;
        return nothing;
    }
    const bool keeps_clutter = d_conditioner && !d_is_dense && !is_pilot;
    if (keeps_clutter && start.paths.empty()) {
        start = with_gains_times(d_clutter.recall(d_static_taps), 1 / d_seen.reference_scale);
    }
    search(start, is_pilot);
    if (keeps_clutter) {
        d_clutter.remember(d_found, d_static_taps, d_seen.received_scale, d_burst_samples);
    }
    if (d_settings.reject_static && d_settings.clutter == clutter_model::automatic && !d_grid &&
        !d_is_dense &&
        needs_dense_clutter(
            d_found, has_direct ? path_at(d_found, d_conditioner->clock().direct_lag()) : nullptr,
            d_burst_samples)) {
        use_dense_clutter();
        take_conditioned();
        search({}, is_pilot);
    }
    return in_si_units();
}

delay_doppler_map path_estimator::map()
{
    require(!d_seen.reference.empty(), "bursts estimated", 0, "at least 1");
    if (!d_map_maker) {
        d_map_maker.emplace(d_burst_samples, d_region, d_sample_rate_hz);
    }
    // The sidelobes of a direct path would cover every echo.
    if (d_settings.reject_static && !d_static_taps.empty()) {
        return (*d_map_maker)(d_seen, d_conditioner->moving(), channel().noise_power);
    }
    return (*d_map_maker)(d_seen, d_seen.received, d_found.noise_power);
}

} // namespace gr::otfs_isac::dsp
