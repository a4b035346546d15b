// The vector loops and the transforms against their definitions in double precision.

#include "core/fft.h"
#include "core/vector_ops.h"
#include "signals.h"

#include <boost/test/unit_test.hpp>

using namespace gr::otfs_isac;
using namespace gr::otfs_isac::dsp;
using namespace gr::otfs_isac::test;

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
        multiply(out.data(), a.data(), b.data(), count);
        BOOST_TEST(relative_error(out, [&](size_t n) { return complex(a[n]) * complex(b[n]); }) <
                   1e-6);
        multiply_conjugate(out.data(), a.data(), b.data(), count);
        BOOST_TEST(relative_error(out, [&](size_t n) {
                       return complex(a[n]) * std::conj(complex(b[n]));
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

namespace {

/// Of a matrix's columns, against the transform's definition at a seeded sample of its outputs.
template <typename Transform>
double transform_error(const Transform& transform, size_t length, direction way, size_t columns)
{
    const auto in = noise(length * columns, 3);
    samples out(in.size());
    transform(in.data(), out.data());
    const double sign = way == direction::forward ? -1 : 1;
    std::vector<complex> roots(length);
    for (size_t n = 0; n < length; ++n) {
        roots[n] = phasor(sign * static_cast<double>(n) / static_cast<double>(length));
    }
    std::mt19937 random(1);
    double worst = 0;
    for (int trial = 0; trial < 50; ++trial) {
        const size_t at = random() % out.size();
        complex wanted = 0;
        for (size_t n = 0; n < length; ++n) {
            wanted += complex(in[n * columns + at % columns]) * roots[n * (at / columns) % length];
        }
        worst = std::max(worst, std::abs(complex(out[at]) - wanted));
    }
    // Parseval's theorem checks the outputs that were not drawn.
    const double gain = energy(out.data(), out.size()) / energy(in.data(), in.size());
    return std::max(worst / std::sqrt(length), std::abs(gain / static_cast<double>(length) - 1));
}

} // namespace

BOOST_AUTO_TEST_CASE(half_an_input_transforms_as_its_weighted_and_padded_copy)
{
    for (const auto way : { direction::forward, direction::inverse }) {
        for (const size_t length : { 16, 64, 80, 96, 256, 320, 512, 640, 1024 }) {
            const auto in = noise(length / 2 + 1, 3);
            const auto weights = noise(length / 2, 4);
            samples padded(length);
            for (size_t n = 0; n < length / 2; ++n) {
                padded[n] = { in[n + 1].real() * weights[n].real(),
                              in[n + 1].imag() * weights[n].imag() };
            }
            const fft transform(length, way);
            samples wanted(length);
            samples found(length);
            transform(padded.data(), wanted.data());
            transform.of_first_half(&in[1], weights, padded, found.data());
            add_scaled(found.data(), wanted.data(), -1, length);
            BOOST_TEST(energy(found.data(), length) < 1e-12 * energy(wanted.data(), length));
        }
    }
}

BOOST_AUTO_TEST_CASE(transforms_meet_their_definition_at_every_vector_width)
{
    const std::pair<size_t, size_t> sizes[] = {
        { 64, 1 },  { 80, 1 },   { 128, 1 },  { 160, 1 },  { 256, 1 },  { 320, 1 }, { 512, 1 },
        { 640, 1 }, { 1024, 1 }, { 1600, 1 }, { 8192, 1 }, { 2, 16 },   { 4, 8 },   { 5, 48 },
        { 8, 32 },  { 10, 32 },  { 16, 256 }, { 64, 32 },  { 128, 24 }, { 200, 16 }
    };
    for (const auto way : { direction::forward, direction::inverse }) {
        for (const auto& [length, columns] : sizes) {
            for (size_t lanes = widest_lanes(); lanes >= 8; lanes /= 2) {
                const auto made = vector_fft::make(length, way, columns, lanes);
                BOOST_REQUIRE(made.has_value());
                BOOST_TEST(transform_error(*made, length, way, columns) < 3e-6);
            }
        }
        for (const size_t length : { 1, 7, 16, 96, 512, 4608 }) {
            for (const size_t columns : { 1, 3, 16 }) {
                BOOST_TEST(transform_error(fft(length, way, columns), length, way, columns) < 3e-6);
            }
        }
    }
}
