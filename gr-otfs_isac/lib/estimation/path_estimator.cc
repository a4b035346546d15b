// The line of a node's stages, and the checks of its settings.

#include "path_estimator.h"

#include "core/require.h"

#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// Noise must not push an echo at the region's limit out. This is over twice the deviation of one
// at the threshold.
constexpr double edge_tolerance_bins = 0.25;

// Kept after the latest echo, for its front-end response and sinc tail.
constexpr size_t tail_samples = response_reach + 4;

// A round bound on memory: the map has at least four cells to a bin.
constexpr double max_searched_bins = 1 << 20;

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
    require(search.grid_oversampling >= 1 && search.grid_oversampling <= 65536, "grid_oversampling",
            search.grid_oversampling, "from 1 to 65536");
    const double bins =
        (search.max_delay_s - search.min_delay_s) * 2 * search.max_doppler_hz * length;
    require(bins <= max_searched_bins, "delay bins times Doppler bins searched", bins,
            "at most 1048576");
    return { search.min_delay_s * rate_hz - edge_tolerance_bins,
             search.max_delay_s * rate_hz + edge_tolerance_bins,
             search.max_doppler_hz / rate_hz + edge_tolerance_bins / length };
}

size_t window_samples(const waveform& shape, const search_region& region)
{
    return shape.burst_samples() + std::lround(region.max_delay_samples) + tail_samples;
}

} // namespace

path_estimator::path_estimator(const waveform& shape, const search_settings& search, int antennas)
    : d_shape(shape),
      d_region(checked_region(shape, search)),
      d_synchronizer(shape, search, d_region, window_samples(shape, d_region),
                     checked_antennas(antennas)),
      d_clutter(search),
      d_search(shape, search, d_region, window_samples(shape, d_region), antennas,
               d_synchronizer.last().statics && !d_clutter.is_dense())
{
    if (search.array.offsets_m.size() > 1) {
        d_bearings.emplace(shape, search.array, antennas);
    }
}

void path_estimator::begin(const sample* received, size_t received_count,
                           const std::vector<path_estimate>& predicted, std::int64_t number)
{
    d_synchronizer.begin(received, received_count, number);
    d_clutter.begin();
    d_search.begin(predicted, number);
    if (d_bearings) {
        d_bearings->begin();
    }
}

burst_estimate path_estimator::estimate(const sample* sent, bool is_pilot)
{
    for (int pass = 1;; ++pass) {
        // 1. Synchronize.
        auto& burst = d_synchronizer.synchronize(sent, is_pilot);
        const auto search = [&] {
            // 2. Cancel clutter.
            auto input = d_clutter.cancel(burst, is_pilot);
            input.wants_gain_covariances = d_bearings.has_value();
            // 3 and 4. Detect and refine, in turns, until no new path appears.
            d_search.detect_and_refine(std::move(input), burst.timing, is_pilot);
        };
        search();
        // With adaptive combining, all starts again if the paths leave interference behind.
        if (pass < spatial_whitener::max_passes && adapts_whitening(is_pilot)) {
            continue;
        }
        // This happens once in a run at most: when a site's clutter turns out to be dense.
        if (d_clutter.adapt(burst, d_search.found(), is_pilot)) {
            search();
        }
        // 5. Report.
        return report(d_shape, d_region, burst, d_search.input(), d_search.found(),
                      with_bearings(burst, d_clutter.screen(burst, d_search.found())));
    }
}

bool path_estimator::adapts_whitening(bool is_pilot)
{
    // What a pilot leaves holds the data, which is no interference.
    if (!d_synchronizer.whitener() || is_pilot || d_search.input().signals->is_silent() ||
        !d_synchronizer.adapt_whitening(d_search.residual())) {
        return false;
    }
    d_search.restart();
    return true;
}

screened_paths path_estimator::with_bearings(synchronized_burst& burst, screened_paths screened)
{
    const auto& whitener = d_synchronizer.whitener();
    if (whitener) {
        for (auto& one : screened.paths) {
            one.antenna_gains = mixed_gains(whitener->colouring(), one.gains);
        }
    }
    if (d_bearings) {
        const auto antennas = static_cast<Eigen::Index>(burst.signals.received.size());
        d_bearings->find(burst, d_search.found(),
                         whitener ? whitener->colouring()
                                  : Eigen::MatrixXcd::Identity(antennas, antennas),
                         screened);
    }
    return screened;
}

fitted_paths path_estimator::with_clutter(fitted_paths channel) const
{
    auto taps = d_clutter.removed_paths(d_synchronizer.last(), channel.noise_power);
    // The taps also hold each moving echo's mean over the burst, which must not count twice.
    constexpr double negligible_share = 0.01;
    for (size_t path = 0; path < channel.paths.size() && !taps.empty(); ++path) {
        echo mean = channel.paths[path];
        const double cycles =
            std::exchange(mean.at.doppler_cycles, 0) * static_cast<double>(d_shape.burst_samples());
        for (auto& gain : mean.gains) {
            gain *= -sinc(cycles) * phasor(cycles / 2);
        }
        if (mean.power() > negligible_share * channel.noise_power) {
            taps.push_back(std::move(mean));
        }
    }
    for (const auto& tap : taps) {
        static_cast<echo&>(channel.paths.emplace_back()) = tap;
    }
    return channel;
}

fitted_paths path_estimator::reconstructed_channel(const std::vector<path_estimate>& tracked)
{
    return with_clutter(d_search.channel_at(tracked, d_synchronizer.last().timing));
}

delay_doppler_map path_estimator::map()
{
    const observation* seen = d_search.input().signals;
    require(seen != nullptr, "bursts estimated", 0, "at least 1");
    if (!d_map_maker) {
        d_map_maker.emplace(d_shape.burst_samples(), d_region, d_shape.sample_rate_hz());
    }
    const auto& burst = d_synchronizer.last();
    const auto* moving = d_clutter.shown(burst);
    auto levels = moving != nullptr
                      ? (*d_map_maker)(*seen, *moving, d_search.channel().noise_power)
                      : (*d_map_maker)(*seen, seen->received, d_search.found().noise_power);
    levels.first_delay_s -= burst.timing.excess_delay_samples / d_shape.sample_rate_hz();
    return levels;
}

} // namespace gr::otfs_isac::dsp
