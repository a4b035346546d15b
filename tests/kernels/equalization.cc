// The passive receiver's shortcuts, against the paths and symbols that were put in.

#include "channel/path_operator.h"
#include "equalization/burst_equalizer.h"
#include "equalization/slicer.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::test;

namespace {

constexpr double noise_power = 0.1;

/// Each antenna's samples of random data over these paths.
dsp::antenna_samples received_over(const waveform& shape, const std::vector<dsp::echo>& paths)
{
    const auto sent = random_burst(shape);
    const size_t count = sent.size() + 131;
    dsp::antenna_samples received;
    for (size_t antenna = 0; antenna < paths.front().gains.size(); ++antenna) {
        auto& signal = received.emplace_back(noise(count, antenna));
        const double scale =
            std::sqrt(noise_power * static_cast<double>(count) / dsp::energy(signal.data(), count));
        dsp::combine(signal.data(), static_cast<float>(scale), signal.data(), 0, signal.data(),
                     count);
    }
    dsp::path_operator medium(count, 0, 100);
    medium.set_signal(sent.data(), sent.size());
    medium.set_paths(paths);
    medium.add_echoes(1, received);
    return received;
}

} // namespace

BOOST_AUTO_TEST_CASE(predicted_paths_are_fitted_to_the_burst_unless_one_is_missing)
{
    constexpr double offset_bins = 0.12;
    for (const double band : { 1.0, 0.9 }) {
        auto shape = odd_grid(251, 15, 3);
        shape.occupied_bandwidth = band;
        const auto length = static_cast<double>(shape.burst_samples());
        // The first two overlap, and the last is where a static tap would be.
        const std::vector<dsp::echo> paths{ { { 20.4, 1.3 / length }, { 0.5, { 0, -0.5 } } },
                                            { { 21.7, 0.8 / length }, { { 0, 0.5 }, 0.4 } },
                                            { { 70, 0 }, { -0.6, { 0.4, 0.4 } } } };
        std::vector<dsp::predicted_shift> predicted;
        for (const auto& [at, gains] : paths) {
            const double offset = at.doppler_cycles == 0 ? 0 : offset_bins;
            predicted.push_back(
                { { at.delay_samples + offset, at.doppler_cycles - offset / length },
                  0.01,
                  0.01 / (length * length) });
        }
        const auto received = received_over(shape, paths);
        const auto equalizer = dsp::make_equalizer(shape, {});
        const auto fitted = equalizer->equalize_predicted(received, predicted, noise_power);
        BOOST_TEST_REQUIRE(fitted.size() == paths.size());
        for (size_t path = 0; path < paths.size(); ++path) {
            const auto [delay_samples, doppler_cycles] = paths[path].at;
            const double doppler_bins = (fitted[path].at.doppler_cycles - doppler_cycles) * length;
            BOOST_TEST(std::abs(fitted[path].at.delay_samples - delay_samples) < offset_bins / 5);
            BOOST_TEST(std::abs(doppler_bins) < offset_bins / 5);
            for (const size_t antenna : { 0, 1 }) {
                const auto in_middle = fitted[path].gains[antenna] * dsp::phasor(doppler_bins / 2);
                BOOST_TEST(std::abs(in_middle - paths[path].gains[antenna]) < 0.025);
            }
        }
        predicted.pop_back();
        equalizer->begin();
        BOOST_TEST(equalizer->equalize_predicted(received, predicted, noise_power).empty());
    }
}

BOOST_AUTO_TEST_CASE(a_moving_echo_of_the_pilot_is_removed_from_its_cell)
{
    auto shape = odd_grid(37, 5, 16);
    shape.pilot = pilot_kind::impulse;
    const dsp::frame_layout layout(shape);
    const dsp::slicer slicer(shape, layout);
    const size_t cells = shape.frame_cells();
    auto sent = noise(shape.burst_cells(), 1);
    for (size_t at = 0; at < sent.size(); at += cells) {
        slicer.decide(&sent[at], &sent[at], false);
    }
    for (const double cycles_per_frame : { 0.07, 0.21, -0.33, 0.46 }) {
        auto grids = noise(sent.size(), 2);
        dsp::combine(grids.data(), 0.03F, grids.data(), 1, sent.data(), sent.size());
        auto decided = sent;
        // A boundary is 0.71 away, so some decisions go wrong.
        const size_t cell = shape.pilot_cell[1] * shape.delay_bins + 11;
        for (size_t frame = 0, at = 0; at < sent.size(); ++frame, at += cells) {
            grids[at + cell] +=
                dsp::sample(0.75 * dsp::phasor(cycles_per_frame * static_cast<double>(frame)));
            slicer.decide(&grids[at], &decided[at], false);
        }
        BOOST_TEST((decided != sent));
        BOOST_TEST_REQUIRE(slicer.remove_pilot_residue(grids, decided).is_complete);
        for (size_t at = 0; at < sent.size(); at += cells) {
            BOOST_TEST(slicer.decide(&grids[at], &decided[at], false).is_sure);
        }
        BOOST_TEST((decided == sent), "at " << cycles_per_frame << " cycles a frame");
    }

    // A residue of another kind is not understood, so it may have hidden a wrong decision.
    auto grids = sent;
    for (size_t frame = 0; frame < 16; ++frame) {
        const auto time = static_cast<double>(frame);
        grids[frame * cells + 11] +=
            dsp::sample(0.31 * dsp::phasor(0.13 * time) +
                        0.31 * dsp::phasor(-0.31 * time) * (frame % 3 == 0 ? -1.0 : 1.0));
    }
    BOOST_TEST(!slicer.remove_pilot_residue(grids, sent).is_complete);
}
