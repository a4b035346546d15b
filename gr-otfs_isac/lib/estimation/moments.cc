// The sums and integrals of moments.h.

#include "moments.h"

#include "core/multiversioned.h"

namespace gr::otfs_isac::dsp {

using complex = std::complex<double>;

std::array<double, 3> sinc_and_slopes(double x, complex rotation)
{
    if (std::abs(x) < 1e-2) {
        const double square = x * x;
        return { 1 - square / 6 * (1 - square / 20), -x / 3 * (1 - square / 10),
                 square / 10 - 1.0 / 3 };
    }
    const double value = rotation.imag() / x;
    const double slope = (rotation.real() - value) / x;
    return { value, slope, -value - 2 * slope / x };
}

MULTIVERSIONED
std::array<complex, 3> power_sums(const double* weights, size_t count, double first_time,
                                  double time_step, complex first, complex step)
{
    std::array<complex, 3> sums{};
    std::array<complex, 2> rotations{ first, first * step }; // two chains, so that neither waits
    const complex double_step = step * step;
    for (size_t n = 0; n < count; ++n) {
        const double time = first_time + static_cast<double>(n) * time_step;
        const complex term = weights[n] * rotations[0];
        rotations = { rotations[1], rotations[0] * double_step };
        sums[0] += term;
        sums[1] += term * time;
        sums[2] += term * (time * time);
    }
    return sums;
}

MULTIVERSIONED
std::array<complex, 3> even_moments(const std::array<double, moment_bands>& shares, double offset)
{
    constexpr double half_width = 0.5 / moment_bands;
    const complex half_step = phasor(half_width * offset);
    const complex step = half_step * half_step;
    std::array<complex, 3> centres{};
    complex rotation = half_step;
    double x = half_width;
    for (size_t above = shares.size() / 2; above < shares.size();
         ++above, rotation *= step, x += 2 * half_width) {
        const double sum = shares[above] + shares[shares.size() - 1 - above];
        const double difference = shares[above] - shares[shares.size() - 1 - above];
        const complex even(sum * rotation.real(), difference * rotation.imag());
        centres[0] += even;
        centres[1] += x * complex(difference * rotation.real(), sum * rotation.imag());
        centres[2] += x * x * even;
    }
    const auto sinc = sinc_and_slopes(2 * pi * half_width * offset, half_step);
    const std::array<complex, 3> within{ sinc[0], complex(0, -half_width * sinc[1]),
                                         -half_width * half_width * sinc[2] };
    return { centres[0] * within[0], centres[1] * within[0] + centres[0] * within[1],
             centres[2] * within[0] + 2.0 * centres[1] * within[1] + centres[0] * within[2] };
}

} // namespace gr::otfs_isac::dsp
