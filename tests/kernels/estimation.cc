// The correlation array, the echo's shape on it and the subtraction there, against sums over
// samples.

#include "channel/path_operator.h"
#include "estimation/path_canceller.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;

namespace {

constexpr size_t length = 9001;
constexpr size_t window = 9100;

samples echo_of(const samples& reference, shift at)
{
    path_operator channel(window, 0, 80);
    channel.set_signal(reference.data(), reference.size());
    channel.set_paths(std::array{ echo{ at, { 1.0 } } });
    antenna_samples received(1, samples(window));
    channel.add_echoes(1, received);
    return received[0];
}

/// One echo of gain 1, without noise.
observation observed(shift at)
{
    observation seen;
    seen.set_reference(noise(length, 6).data(), length);
    seen.received = { echo_of(seen.reference, at) };
    seen.received_scale = 1;
    return seen;
}

with_slopes projected(const correlation_array& array, shift at)
{
    with_slopes result;
    array.project(at, &result);
    return result;
}

shift moved(shift at, double delay_bins, double doppler_bins)
{
    return { at.delay_samples + delay_bins, at.doppler_cycles + doppler_bins / length };
}

} // namespace

BOOST_AUTO_TEST_CASE(the_array_and_the_echo_shape_give_the_plain_inner_product)
{
    const shift source{ 37.4, 5e-5 };
    const auto seen = observed(source);
    const double amplitude = std::sqrt(seen.reference_energy);
    // The second region has enough batches for the half-band filter.
    for (const double fastest : { 2e-4, 1e-3 }) {
        batch_correlator correlator({ length, { 0, 80, fastest }, batch_layout::pieces });
        correlator.correlate(seen, seen.received, { 1, false, true });
        const auto& array = correlator.correlations();
        echo_shape shape(array.sizes);
        shape.set(correlator.own(), false, false);
        const auto phase = [&](shift at) {
            return phasor(at.doppler_cycles * array.sizes.middle_sample());
        };
        for (const shift at : { source, moved(source, 0.3, 0.2), moved(source, -1.5, -0.6) }) {
            const auto probe = echo_of(seen.reference, at);
            complex plain = 0;
            for (size_t n = 0; n < window; ++n) {
                plain += complex(std::conj(probe[n]) * seen.received[0][n]);
            }
            plain *= phase(at) / seen.reference_energy;
            const auto [value, by_delay, by_doppler] = projected(array, at);
            BOOST_TEST(std::abs(value / amplitude - plain) < 0.02);
            const auto modelled = shape.seen_at(shape.place(at), shape.place(source));
            BOOST_TEST(std::abs(modelled[0] * phase(source) - plain) < 0.03);

            constexpr double step_bins = 0.01;
            const auto slope = [&](double delay, double doppler) {
                return (projected(array, moved(at, delay, doppler))[0] -
                        projected(array, moved(at, -delay, -doppler))[0]) /
                       (2 * step_bins);
            };
            BOOST_TEST(std::abs(slope(step_bins, 0) - by_delay) < 3e-3 * amplitude);
            BOOST_TEST(std::abs(slope(0, step_bins) - by_doppler) < 3e-3 * amplitude);
        }
    }
}

BOOST_AUTO_TEST_CASE(each_batchs_own_correlation_is_the_plain_sum)
{
    const auto seen = observed({});
    // A batch has many pieces, one piece, or is shorter than the span of lags.
    for (const double fastest : { 1e-4, 1.5e-3, 5e-3 }) {
        for (const auto layout : { batch_layout::pieces, batch_layout::clutter_pieces }) {
            batch_correlator correlator({ length, { 0, 80, fastest }, layout });
            correlator.correlate(seen, seen.received, { 3, false, true });
            const auto& sizes = correlator.sizes();
            const auto reach = static_cast<long>(sizes.reach());
            samples lags(sizes.own_length);
            double worst = 0;
            for (const size_t batch : { size_t{ 0 }, size_t{ 2 }, sizes.batches - 1 }) {
                fft(lags.size(), direction::inverse)(correlator.own().spectra[batch].data(),
                                                     lags.data());
                const auto first = static_cast<long>(batch * sizes.batch_samples);
                for (long lag = -reach; lag <= reach; ++lag) {
                    complex plain = 0;
                    for (long n = first; n < first + static_cast<long>(sizes.batch_samples); ++n) {
                        plain += std::conj(at(seen.reference, n)) * at(seen.reference, n + lag);
                    }
                    const complex own = lags[(lag + lags.size()) % lags.size()];
                    worst = std::max(worst, std::abs(own * seen.reference_energy - plain));
                }
            }
            BOOST_TEST(worst < 1e-3);
        }
    }
}

BOOST_AUTO_TEST_CASE(subtraction_on_the_array_does_not_bias_a_fractional_delay)
{
    for (const double delay_samples : { 0.25, 37.25, 78.75 }) {
        const shift source{ delay_samples, 0 };
        const auto seen = observed(source);
        batch_correlator correlator({ length, { 0, 80, 2e-4 }, batch_layout::pieces });
        correlator.correlate(seen, seen.received, { 1, false, true });
        array_canceller canceller(correlator.sizes(), {});
        canceller.begin(false, 1);
        const double gain = std::sqrt(seen.reference_energy);
        canceller.add_path({ source, { gain } }, 1);
        const complex slope = projected(canceller.subtract(correlator, false), source)[1];
        BOOST_TEST(std::abs(slope.real() / gain / (pi * pi / 3)) < 2e-4);
    }
}

BOOST_AUTO_TEST_CASE(subtraction_on_the_array_also_removes_an_echos_random_sidelobes)
{
    const shift source{ 37.4, 5e-5 };
    const auto seen = observed(source);
    batch_correlator correlator({ length, { 0, 80, 1e-3 }, batch_layout::pieces });
    correlator.correlate(seen, seen.received, { 1, true, true });
    const auto& before = correlator.correlations();
    array_canceller canceller(before.sizes, {});
    canceller.begin(true, 1);
    const complex gain = std::sqrt(seen.reference_energy) *
                         phasor(source.doppler_cycles * before.sizes.middle_sample());
    canceller.add_path({ source, { gain } }, 1);
    const auto& after = canceller.subtract(correlator, false);
    double floor_before = 0;
    double floor_after = 0;
    for (int lag = 2; lag < 70; ++lag) {
        const shift far = moved(source, lag - 37, 5);
        floor_before += std::norm(projected(before, far)[0]);
        floor_after += std::norm(projected(after, far)[0]);
    }
    BOOST_TEST(floor_after < 0.01 * floor_before);
    BOOST_TEST(std::abs(projected(after, source)[0] / gain) < 3e-3);
}
