// The channel operators against analytic signals and their adjoints, and the noise generator.

#include "channel/batch_channel.h"
#include "channel/clutter_filter.h"
#include "channel/gaussian_noise.h"
#include "channel/path_operator.h"
#include "core/observation.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;

namespace {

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

BOOST_AUTO_TEST_CASE(the_half_sample_shift_is_the_whole_sinc)
{
    // The tails wrap around after the period of the FFT that filters them.
    for (const bool adjoint : { false, true }) {
        half_sample_shift shift(9001);
        samples in(shift.length());
        std::copy_n(noise(900, 3).begin(), 900, &in[4000]);
        samples out(in.size());
        shift(in, out, adjoint);
        const auto period = static_cast<double>(fast_length(in.size() / 16 * 9 / 8 + 12) * 16);
        const double error = relative_error(out, [&](size_t n) {
            complex sum = 0;
            for (size_t k = 4000; k < 4900; ++k) {
                const double time =
                    static_cast<double>(n) - static_cast<double>(k) + (adjoint ? -0.5 : 0.5);
                sum +=
                    complex(in[k]) * std::sin(pi * time) / (period * std::tan(pi * time / period));
            }
            return sum;
        });
        BOOST_TEST(20 * std::log10(error) < -65);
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
    BOOST_TEST(std::abs(statics.echo_energy() / energy(received) - 1) < 3e-4);
    antenna_samples residual;
    statics.subtract(received, residual);
    BOOST_TEST(energy(residual) < 1e-7 * 5003);
    statics.add_echoes(-1, received);
    BOOST_TEST(energy(received) < 1e-7 * 5003);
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
