// The vector loops against their definitions in double precision.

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
