// Each of a node's five stages by itself, on the values that the stage before would hand it.

#include "channel/channel.h"
#include "estimation/path_canceller.h"
#include "estimation/path_refiner.h"
#include "estimation/peak_detector.h"
#include "estimation/report.h"
#include "signals.h"
#include "sync/synchronizer.h"

#include <boost/test/unit_test.hpp>

namespace {

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;

const waveform shape;
const size_t length = shape.burst_samples();
const size_t window = length + 80;
const double rate_hz = shape.sample_rate_hz();
const double bin_hz = rate_hz / static_cast<double>(length);
const search_region region{ 0, 60, 3 / static_cast<double>(length) };
const samples sent = test::noise(length, 1);

/// From paths with their delays in samples and their Doppler shifts in bins. The noise power is 1.
samples heard(std::vector<path> paths)
{
    for (auto& one : paths) {
        one.delay_s /= rate_hz;
        one.doppler_hz *= bin_hz;
    }
    samples received(window);
    channel(rate_hz, 1).propagate(sent.data(), length, paths, 0, received.data(), window);
    add_scaled(received.data(), test::noise(window, 2).data(), 1, window);
    return received;
}

observation observed(const std::vector<path>& paths)
{
    observation seen;
    seen.set_reference(sent.data(), length);
    seen.set_received(heard(paths).data(), window, 1);
    return seen;
}

/// The first pass of a search, with these paths as its start. Their gains are still unknown.
struct first_pass {
    explicit first_pass(const std::vector<path>& paths, const std::vector<shift>& start = {})
        : seen(observed(paths)),
          canceller({ length, region, batch_layout::pieces }, window, region, {})
    {
        input.signals = &seen;
        canceller.begin(input);
        for (const shift at : start) {
            fit.add({ at, { 0.0 } }, {});
        }
        left = canceller.subtract(fit.echoes(), true, threshold);
        fit.begin_pass({ left.correlations, &canceller.shape(), &expected, left.noise_power });
    }

    double min_energy() const { return threshold * left.noise_power; }
    path_refiner refiner() { return { fit, expected, threshold, min_energy() }; }

    static constexpr double threshold = 16;
    observation seen;
    search_input input;
    path_canceller canceller;
    residual_burst left{};
    std::vector<expected_path> expected;
    path_fit fit;
};

} // namespace

BOOST_AUTO_TEST_CASE(synchronization_finds_the_first_paths_offsets)
{
    search_settings search;
    search.sync = sync_method::direct_path;
    search.max_delay_s = 60 / rate_hz;
    search.direct_delay_s = 10 / rate_hz;
    synchronizer stage(shape, search, region, window, 1);
    stage.begin(heard({ { 17.3, 2.4, { 5 } }, { 29.8, 2.4, { 10 } } }).data(), window, 0);
    const auto& burst = stage.synchronize(sent.data(), false);
    BOOST_TEST(std::abs(burst.timing.offset.late_samples - 7.3) < 0.05);
    BOOST_TEST(std::abs(burst.timing.offset.frequency_cycles * rate_hz / bin_hz - 2.4) < 0.01);
    BOOST_TEST(burst.statics->filter.strongest_lag() == burst.timing.strongest_lag);
}

BOOST_AUTO_TEST_CASE(clutter_cancellation_leaves_what_moves_or_leaves_all)
{
    synchronized_burst burst;
    burst.signals = observed({ { 10, 0, { 30 } }, { 25, 0, { 8 } }, { 40, 2, { 1 } } });
    auto& statics = burst.statics.emplace(static_fit{ clutter_filter(-16, 93), {}, {} });
    statics.filter.set_reference(burst.signals.reference);
    statics.filter.fit(burst.signals.received);
    statics.taps = statics.filter.taps();
    statics.residual = burst.signals.received;
    statics.filter.add_echoes(-1, statics.residual);
    search_settings search;
    search.reject_static = true;
    for (const auto& [model, power] :
         { std::pair(clutter_model::dense, 2.0), std::pair(clutter_model::points, 966.0) }) {
        search.clutter = model;
        clutter_canceller stage(search);
        const auto input = stage.cancel(burst, false);
        const double left = std::pow(input.rescaling * burst.signals.received_scale, 2);
        BOOST_TEST(std::abs(left / power - 1) < 0.08);
        BOOST_TEST((input.nuisance != nullptr) == (model == clutter_model::dense));
    }
}

BOOST_AUTO_TEST_CASE(detection_takes_the_peaks_and_not_their_sidelobes)
{
    first_pass pass({ { 20.4, 1.3, { 1 } }, { 45.1, -2, { 0.5F } } });
    peak_detector detector(*pass.left.map, pass.fit, pass.input, region, pass.min_energy());
    std::vector<shift> peaks;
    while (const auto at = detector.next()) {
        peaks.push_back(*at);
        pass.refiner().try_new_path(*at);
    }
    BOOST_TEST_REQUIRE(peaks.size() == 2U);
    BOOST_TEST(distance_bins(peaks[0], { 20.4, 1.3 * bin_hz / rate_hz }, length) < 0.1);
    BOOST_TEST(distance_bins(peaks[1], { 45.1, -2 * bin_hz / rate_hz }, length) < 0.1);
}

BOOST_AUTO_TEST_CASE(refinement_drops_a_false_alarm_and_merges_a_split_path)
{
    first_pass pass({ { 20.4, 0, { 0.5F } } }, { { 20.1, 0 }, { 20.6, 0 }, { 50, 0 } });
    pass.refiner().refine_all();
    const auto kept = pass.fit.echoes();
    BOOST_TEST_REQUIRE(kept.size() == 1U);
    BOOST_TEST(std::abs(kept[0].at.delay_samples - 20.4) < 0.05);
}

BOOST_AUTO_TEST_CASE(a_cluster_is_a_chain_of_neighbours_and_is_cut_at_its_widest_gap)
{
    const first_pass pass(
        {}, { { 10, 0 }, { 11, 0 }, { 12, 0 }, { 13.8, 0 }, { 14.5, 0 }, { 15, 0 }, { 30, 0 } });
    BOOST_TEST(pass.fit.neighbours({ 10, 0 }, 12).size() == 6U);
    BOOST_TEST(pass.fit.neighbours({ 10, 0 }, 5).size() == 3U);
    BOOST_TEST(pass.fit.neighbours({ 22, 0 }, 12).empty());
}

BOOST_AUTO_TEST_CASE(the_report_is_in_si_units_and_a_failed_path_costs_only_itself)
{
    synchronized_burst burst;
    burst.signals.reference_scale = 1;
    burst.signals.received_scale = 3;
    burst.signals.reference_energy = static_cast<double>(length);
    search_input input;
    input.signals = &burst.signals;
    fitted_path sound;
    sound.at = sound.measured = { 20, 0 };
    sound.gains = { 2 };
    sound.covariance = { 1e-4, 0, 0, 1e-12 };
    std::vector<fitted_path> paths(4, sound);
    paths[0].covariance = { 1e-4, 1e-8, 1e-8, 1e-12 };
    paths[1].covariance[0] = -1e-4;
    paths[2].measured.doppler_cycles = NAN;
    const auto result = report(shape, region, burst, input, { paths, 0.04 }, { paths, { 0.5, 0 } });
    BOOST_TEST_REQUIRE(result.paths.size() == 1U);
    BOOST_TEST(std::abs(result.paths[0].delay_s * rate_hz - 19.5) < 1e-9);
    BOOST_TEST(std::abs(result.paths[0].snr_db - 20) < 1e-9);
    BOOST_TEST(result.paths[0].gains[0].real() == 6);
    BOOST_TEST(std::abs(result.noise_power - 0.36) < 1e-9);
}
