// The burst search on a stream that is cut at odd places, and the sums that show a radio's faults.

#include "signals.h"
#include "sync/burst_finder.h"
#include "sync/fault_sums.h"
#include "sync/time_stamp.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::test;

BOOST_AUTO_TEST_CASE(the_finder_numbers_bursts_however_the_stream_is_cut)
{
    auto shape = odd_grid(101, 7, 3);
    shape.burst_interval_s = 9001 / shape.sample_rate_hz();
    const capture_settings settings{ true, true, 50, 0, 5 };
    const auto burst = random_burst(shape);
    auto stream = noise(70'000, 2);
    for (size_t number = 0; number < 7; ++number) {
        auto* first = &stream[3333 + 9001 * number];
        const auto stamp = dsp::time_stamp::write(1'000'000'000 + number);
        dsp::add_scaled(first, burst.data(), 3, burst.size());
        dsp::add_scaled(first + burst.size() + 50 + dsp::time_stamp::gap, stamp.data(), 3,
                        stamp.size());
    }
    for (const size_t piece : { 13, 1000, 70'000 }) {
        dsp::burst_finder finder(shape, settings, 1);
        std::vector<std::int64_t> numbers;
        for (size_t at = 0; at < stream.size();) {
            at += finder.push({ &stream[at] }, 1, std::min(piece, stream.size() - at));
            if (const auto found = finder.take()) {
                numbers.push_back(found->number - 1'000'000'000);
                BOOST_TEST(std::abs(dsp::dot(burst.data(), &found->values[16], burst.size())) >
                           2.5 * static_cast<double>(burst.size()));
            }
        }
        BOOST_TEST_REQUIRE(numbers.size() >= 4U);
        BOOST_TEST(std::vector(numbers.end() - 4, numbers.end()) ==
                   (std::vector<std::int64_t>{ 3, 4, 5, 6 }));
    }
}

BOOST_AUTO_TEST_CASE(a_finder_that_listens_before_the_anchor_sends_never_locks_within_a_burst)
{
    auto shape = odd_grid(101, 7, 8);
    constexpr size_t interval = 12'001;
    shape.burst_interval_s = interval / shape.sample_rate_hz();
    const auto burst = random_burst(shape);
    const auto quiet = noise(16 * interval, 2);
    for (const bool is_stamped : { true, false }) {
        for (size_t silence = 3 * interval / 2; silence < 4 * interval; silence += 397) {
            auto stream = quiet;
            for (size_t number = 0; number < 12; ++number) {
                auto* first = &stream[silence + interval * number];
                const auto stamp = dsp::time_stamp::write(100 + number);
                dsp::add_scaled(first, burst.data(), 3, burst.size());
                dsp::add_scaled(first + burst.size() + 50 + dsp::time_stamp::gap, stamp.data(),
                                is_stamped ? 3 : 0, stamp.size());
            }
            dsp::burst_finder finder(shape, { true, is_stamped, 50, 0, 5 }, 1);
            std::optional<dsp::captured_burst> found;
            for (size_t at = 0; at < stream.size() && !found; found = finder.take()) {
                at += finder.push({ &stream[at] }, 1, stream.size() - at);
            }
            BOOST_TEST_REQUIRE(found.has_value());
            BOOST_TEST(
                (found && std::abs(dsp::dot(burst.data(), &found->values[16], burst.size())) >
                              2.5 * static_cast<double>(burst.size())));
        }
    }
}

BOOST_AUTO_TEST_CASE(the_fault_sums_are_the_plain_sums)
{
    constexpr double cfo_cycles = 0.0123;
    for (const size_t count : { 37, 1024, 5003 }) {
        const dsp::antenna_samples received{ noise(count, 1), noise(count, 2) };
        const dsp::antenna_samples residual{ noise(count, 3), noise(count, 4) };
        dsp::fault_sums sums;
        sums.measure(received, residual, cfo_cycles, true);
        std::vector<complex> products((count + 15) / 16);
        std::vector<double> powers(products.size());
        for (size_t antenna = 0; antenna < 2; ++antenna) {
            complex dc = 0;
            complex image = 0;
            for (size_t n = 0; n < count; ++n) {
                const complex y = received[antenna][n];
                const complex e = residual[antenna][n];
                const complex rotation = dsp::phasor(cfo_cycles * static_cast<double>(n));
                dc += e * rotation;
                image += y * e * rotation * rotation;
                products[n / 16] += std::conj(y - e) * e;
                powers[n / 16] += std::norm(y - e);
            }
            BOOST_TEST(std::abs(sums.antennas[antenna].dc - dc) < 1e-3);
            BOOST_TEST(std::abs(sums.antennas[antenna].image - image) < 1e-3);
        }
        BOOST_TEST_REQUIRE(sums.pieces.model.size() == powers.size());
        for (size_t piece = 0; piece < powers.size(); ++piece) {
            const complex product(sums.pieces.along[piece], sums.pieces.across[piece]);
            BOOST_TEST(std::abs(product - products[piece]) < 1e-4);
            BOOST_TEST(std::abs(sums.pieces.model[piece] - powers[piece]) < 1e-4);
        }
    }
}
