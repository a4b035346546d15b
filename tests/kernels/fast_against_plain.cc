// Each vectorized or fast kernel against its definition in double precision.

#define BOOST_TEST_MODULE kernels
#include "channel/batch_channel.h"
#include "channel/clutter_filter.h"
#include "channel/gaussian_noise.h"
#include "channel/path_operator.h"
#include "estimation/batch_correlator.h"
#include "modem/frame_layout.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;
using complex = std::complex<double>;

namespace {

complex at(const samples& values, long index)
{
    return index >= 0 && index < static_cast<long>(values.size()) ? values[index] : sample();
}

/// Tones under a smooth envelope, which are known at any time and fill 90 % of the band.
complex tones(double time)
{
    return std::exp(-std::pow((time - 500) / 110, 2)) *
           (phasor(0.45 * time) + phasor(-0.31 * time) + phasor(0.07 * time));
}

samples sampled_tones()
{
    samples values(1001);
    for (size_t n = 0; n < values.size(); ++n) {
        values[n] = sample(tones(static_cast<double>(n)));
    }
    return values;
}

} // namespace

BOOST_AUTO_TEST_CASE(loops_hold_at_awkward_lengths)
{
    for (const size_t count : { 1, 7, 63, 65, 2049, 70001 }) {
        const auto a = noise(count, 1);
        const auto b = noise(count, 2);
        samples out(count);
        rotate(out.data(), a.data(), count, 0.3, 0.0123);
        BOOST_TEST(relative_error(out, [&](size_t n) {
                       return complex(a[n]) * phasor(0.3 + 0.0123 * static_cast<double>(n));
                   }) < 1e-6);
        combine(out.data(), 2, a.data(), -3, b.data(), count);
        add_scaled(out.data(), a.data(), { 0, 1 }, count);
        BOOST_TEST(relative_error(out, [&](size_t n) {
                       return complex(2, 1) * complex(a[n]) - 3.0 * complex(b[n]);
                   }) < 1e-6);
        const double measured = combine_and_measure(out.data(), 2, a.data(), -3, b.data(), count);
        BOOST_TEST(relative_error(out, [&](size_t n) {
                       return 2.0 * complex(a[n]) - 3.0 * complex(b[n]);
                   }) < 1e-6);
        BOOST_TEST(std::abs(measured / energy(out.data(), count) - 1) < 1e-5);
        filter_centred(out, a, { 1, { 0, 2 }, 3 });
        BOOST_TEST(relative_error(out, [&](size_t n) {
                       const auto now = static_cast<long>(n);
                       return at(a, now + 1) + complex(0, 2) * at(a, now) + 3.0 * at(a, now - 1);
                   }) < 1e-6);
        complex sum = 0;
        double power = 0;
        for (size_t n = 0; n < count; ++n) {
            sum += std::conj(complex(a[n])) * complex(b[n]);
            power += std::norm(complex(a[n]));
        }
        BOOST_TEST(std::abs(dot(a.data(), b.data(), count) - sum) < 1e-5 * power);
        float piece = 0;
        piece_energies(&piece, a.data(), count, 1);
        BOOST_TEST(std::abs(piece / power - 1) < 1e-4);
    }
}

BOOST_AUTO_TEST_CASE(paths_and_resampling_match_the_analytic_signal)
{
    const auto sent = sampled_tones();
    path_operator channel(1100, -3, 60);
    channel.set_signal(sent.data(), sent.size());
    for (const double delay : { -1.3, 0.0, 0.25, 17.5, 58.91 }) {
        antenna_samples received(1, samples(1100));
        channel.set_paths(std::array{ echo{ { delay, 1e-3 }, { complex(0, 2) } } });
        channel.add_echoes(1, received);
        BOOST_TEST(relative_error(received[0], [&](size_t n) {
                       const double time = static_cast<double>(n) - delay;
                       return complex(0, 2) * tones(time) * phasor(1e-3 * time);
                   }) < 1e-3);
        channel.resample(delay, 2e-5, received[0].data(), 1100);
        BOOST_TEST(relative_error(received[0], [&](size_t n) {
                       return tones(static_cast<double>(n) * (1 - 2e-5) - delay);
                   }) < 1e-3);
    }
}

BOOST_AUTO_TEST_CASE(correlating_is_the_adjoint_of_the_channel)
{
    const auto sent = noise(777, 3);
    const antenna_samples probe{ noise(830, 4), noise(830, 5) };
    antenna_samples received(2, samples(830));
    path_operator channel(830, 0, 50);
    channel.set_paths(std::array{ echo{ { 3.3, 0.01 }, { 1.0, 2.0 } },
                                  echo{ { 49.6, -0.002 }, { complex(0, 1), -1.0 } } });
    channel.set_signal(sent.data(), sent.size());
    channel.add_echoes(1, received);
    samples back(sent.size());
    channel.correlate(probe, back.data(), back.size());
    const complex forward = dot(probe[0].data(), received[0].data(), 830) +
                            dot(probe[1].data(), received[1].data(), 830);
    BOOST_TEST(std::abs(forward - dot(back.data(), sent.data(), sent.size())) <
               1e-4 * std::abs(forward));
}

BOOST_AUTO_TEST_CASE(the_batch_channel_errs_as_much_as_it_says_and_has_its_adjoint)
{
    const auto sent = noise(9001, 9);
    const batching sizes(sent.size(), { 0, 80, 2e-4 });
    for (const shift where : { shift{ 12, 1e-4 }, shift{ 40.5, 0 }, shift{ 77.3, -6e-5 } }) {
        const std::vector<echo> paths{ { where, { complex(0, 2) } } };
        batch_channel batches;
        batches.set_paths(sizes, paths);
        const samples silence(9100);
        antenna_samples received{ noise(9100, 11) };
        const antenna_samples probe{ noise(9100, 10) };
        samples response(sizes.transform_length);
        samples spectrum;
        samples back(sent.size());
        for (size_t batch = 0; batch < sizes.batches; ++batch) {
            batches.response(static_cast<double>((2 * batch + 1) * sizes.batch_samples) / 2, 0,
                             1 / static_cast<double>(response.size()), response.data());
            batches.transform(sent, batch, spectrum);
            batches.add_echoes(batch, spectrum, response.data(), silence, received[0]);
            batches.correlate(batch, probe, response.data(), back);
        }
        const complex forward = dot(probe[0].data(), received[0].data(), 9100);
        BOOST_TEST(std::abs(forward - dot(back.data(), sent.data(), sent.size())) <
                   1e-4 * std::abs(forward));
        path_operator exact(9100, 0, 80);
        exact.set_signal(sent.data(), sent.size());
        exact.set_paths(paths);
        exact.add_echoes(-1, received);
        const double share = energy(received) / 9001 / batch_channel::error_power(sizes, paths[0]);
        BOOST_TEST((share > 0.4 && share < 1.3), share);
    }
}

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

BOOST_AUTO_TEST_CASE(the_clutter_filter_recovers_a_known_filter)
{
    const auto reference = noise(5003, 7);
    antenna_samples received(1, samples(5100));
    for (long n = 0; n < 5100; ++n) {
        received[0][n] = sample(at(reference, n - 4) + complex(0, 0.3) * at(reference, n - 41));
    }
    clutter_filter statics(-5, 60);
    statics.set_reference(reference);
    statics.fit(received);
    for (const auto& [where, gains] : statics.taps()) {
        const complex wanted = where.delay_samples == 4    ? 1
                               : where.delay_samples == 41 ? complex(0, 0.3)
                                                           : 0;
        BOOST_TEST(std::abs(gains[0] - wanted) < 3e-4);
    }
    statics.add_echoes(-1, received);
    BOOST_TEST(energy(received) < 1e-7 * 5003);
}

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

BOOST_AUTO_TEST_CASE(noise_is_white_circular_and_gaussian_into_its_tail)
{
    samples values(1'000'003);
    gaussian_noise(1).add(values.data(), values.size(), 2);
    const auto count = static_cast<double>(values.size());
    complex mean = 0;
    complex square = 0;
    double beyond = 0;
    for (const complex value : values) {
        mean += value / count;
        square += value * value / count;
        beyond += std::norm(value) > 2 * 7 ? 1 : 0;
    }
    BOOST_TEST(std::abs(energy(values.data(), values.size()) / count - 2) < 0.008);
    BOOST_TEST(std::abs(mean) < 0.005);
    BOOST_TEST(std::abs(square) < 0.01);
    BOOST_TEST(std::abs(beyond / (count * std::exp(-7)) - 1) < 0.12);
    for (const size_t lag : { 1, 2, 1024 }) {
        BOOST_TEST(std::abs(dot(values.data(), &values[lag], values.size() - lag)) < 0.008 * count);
    }
}
