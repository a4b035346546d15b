// QAM's posterior against its definition.

#include "modem/qam.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;

BOOST_AUTO_TEST_CASE(posterior_means_match_the_sum_over_the_constellation)
{
    const qam constellation(16);
    const auto symbols = noise(301, 8);
    samples means(symbols.size());
    constellation.posterior(symbols.data(), 0.2, means.data(), symbols.size());
    BOOST_TEST(relative_error(means, [&](size_t n) {
                   complex sum = 0;
                   double total = 0;
                   for (const int x : { -3, -1, 1, 3 }) {
                       for (const int y : { -3, -1, 1, 3 }) {
                           const complex point = complex(x, y) / std::sqrt(10.0);
                           const double weight =
                               std::exp(-std::norm(complex(symbols[n]) - point) / 0.2);
                           sum += weight * point;
                           total += weight;
                       }
                   }
                   return sum / total;
               }) < 1e-3);
}
