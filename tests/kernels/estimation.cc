// The batch correlator against plain inner products.

#include "channel/path_operator.h"
#include "estimation/batch_correlator.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;

BOOST_AUTO_TEST_CASE(batch_correlations_give_the_plain_inner_product)
{
    const auto reference = noise(9001, 6);
    const shift wanted{ 37, 1.1e-4 };
    antenna_samples received(1, samples(9100));
    rotate(&received[0][37], reference.data(), reference.size(), 0, wanted.doppler_cycles);
    batch_correlator correlator(reference.size(), { 0, 80, 1e-3 });
    correlator.set_reference(reference, energy(reference.data(), reference.size()));
    correlator.correlate(received);
    const auto found = correlator.project(wanted);
    const double size = std::sqrt(energy(reference.data(), reference.size()));
    BOOST_TEST(std::abs(found(0, 0) / size - phasor(wanted.doppler_cycles * 9001 / 2)) < 3e-3);
    const double step_bins = 0.01;
    const auto nearby = [&](double bins) {
        return correlator.project({ 37, wanted.doppler_cycles + bins / 9001 });
    };
    BOOST_TEST(
        std::abs((nearby(0.3 + step_bins)(0, 0) - nearby(0.3 - step_bins)(0, 0)) / (2 * step_bins) -
                 nearby(0.3)(2, 0)) < 1e-3 * size);
    BOOST_TEST(std::abs(correlator.batch_centre(0) /
                            static_cast<double>(correlator.sizes().batch_samples) -
                        0.5) < 0.1);
    const auto gram = correlator.gram(wanted, wanted);
    BOOST_TEST(std::abs(gram(1, 1).real() / (pi * pi / 3) - 1) < 0.03);
    BOOST_TEST(std::abs(gram(2, 2).real() / (pi * pi / 3) - 1) < 0.03);
    BOOST_TEST(std::abs(correlator.gram(wanted, { 37.5, wanted.doppler_cycles })(0, 0) -
                        sinc(0.5)) < 0.03);
}

BOOST_AUTO_TEST_CASE(band_sums_give_what_all_lags_give)
{
    for (const double fastest : { 1e-4, 1e-3 }) {
        const auto reference = noise(9001, 6);
        path_operator channel(9100, 0, 80);
        channel.set_signal(reference.data(), reference.size());
        channel.set_paths(std::array{ echo{ { 37.4, 5e-5 }, { 1.0, complex(0, -1) } } });
        antenna_samples received(2, samples(9100));
        channel.add_echoes(1, received);
        batch_correlator all(reference.size(), { 0, 80, fastest });
        batch_correlator few(reference.size(), { 0, 80, fastest });
        all.set_reference(reference, 9001);
        few.set_reference(reference, 9001);
        all.correlate(received);
        few.correlate_for_few(received);
        for (const double delay : { 37.4, 37.6, 37.2, 38.0, 3.0 }) {
            const shift where{ delay, 7e-5 };
            BOOST_TEST((few.project(where) - all.project(where)).cwiseAbs().maxCoeff() <
                           0.015 * std::sqrt(9001),
                       delay);
        }
    }
}
