// Whole receivers on odd sizes and on garbage, where the sanitizers have most to find.

#include "channel/channel.h"
#include "channel/front_end.h"
#include "link/passive_receiver.h"
#include "link/reassembler.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::test;

BOOST_AUTO_TEST_CASE(receivers_find_an_echo_beside_a_direct_path_on_odd_grids)
{
    for (const auto& shape : { odd_grid(101, 7, 9), odd_grid(37, 31, 5) }) {
        for (const auto clutter : { clutter_model::points, clutter_model::dense }) {
            search_settings search;
            search.max_delay_s = 1e-6;
            search.max_doppler_hz = 40e3;
            search.sync = sync_method::direct_path;
            search.reject_static = true;
            search.clutter = clutter;
            impairments faults;
            faults.clock_error_ppm = 2;
            faults.dc_offset = 0.1F;
            dsp::front_end radio(shape, faults, 2, 1);
            const auto sent = random_burst(shape);
            const size_t count = sent.size() + 151;
            dsp::samples received(2 * count);
            dsp::channel(shape.sample_rate_hz(), 2)
                .propagate(sent.data(), sent.size(), { { 0, 0, { 1 } }, { 7e-7, 30e3, { 0.05F } } },
                           0, received.data(), count);
            radio.distort(received.data(), count, 40.3, 0);
            radio.digitize(received.data(), count, 1e-3);
            dsp::path_estimator active(shape, search, 2);
            active.begin(received.data(), count);
            link::passive_receiver passive(shape, search, {}, {}, 2);
            passive.receive(received.data(), count, {});
            for (const auto& found : { active.estimate(sent.data()), passive.paths() }) {
                BOOST_TEST_REQUIRE(found.paths.size() == 1U);
                BOOST_TEST(std::abs(found.paths[0].delay_s - 7e-7) < 1e-9);
            }
            BOOST_TEST(!active.map().level_db.empty());
        }
    }
}

BOOST_AUTO_TEST_CASE(noise_and_silence_give_no_paths_on_the_smallest_grids)
{
    for (const auto& shape : { odd_grid(2, 1, 1), odd_grid(3, 5, 2), odd_grid(64, 3, 1) }) {
        for (int variant = 0; variant < 8; ++variant) {
            search_settings search;
            search.max_delay_s = 2e-7;
            search.false_alarm_rate = 1e-9;
            search.method = variant % 2 == 0 ? search_method::refined : search_method::grid;
            search.sync = variant / 2 == 1 ? sync_method::direct_path : sync_method::shared_clock;
            search.reject_static = variant / 2 >= 2;
            const auto count = shape.burst_samples() + static_cast<size_t>(variant);
            const auto received = variant / 2 == 3 ? dsp::samples(count) : noise(count, variant);
            link::passive_receiver passive(shape, search, {}, {}, 1);
            passive.receive(received.data(), count, {});
            BOOST_TEST(passive.paths().paths.empty());
            BOOST_TEST(passive.data().bits.size() == 2 * shape.burst_cells());
        }
    }
}

BOOST_AUTO_TEST_CASE(garbage_never_passes_for_a_packet)
{
    for (const auto code : { fec_kind::convolutional, fec_kind::ldpc }) {
        auto shape = odd_grid(37, 11, 1);
        shape.fec = code;
        link::frame_codec codec(shape);
        link::reassembler reassembler;
        for (unsigned seed = 0; seed < 20; ++seed) {
            auto ratios = noise(codec.frame_bits(), seed);
            ratios[seed] = { NAN, seed % 2 == 0 ? HUGE_VALF : 0 };
            const auto delivered = reassembler.add({ codec.decode(dsp::parts(ratios.data()), 0) });
            BOOST_TEST((delivered.packets.empty() && delivered.failed_frames == 1));
        }
    }
}
