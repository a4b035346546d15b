// The burst search on a stream that is cut at odd places.

#include "signals.h"
#include "sync/burst_finder.h"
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
