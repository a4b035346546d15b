// Solves the normal equations of a signal with a flat spectrum that fills half the taps' band.

#include "fractional_delay.h"

#include <Eigen/LU>

#include <cmath>

namespace gr::otfs_isac::dsp {

std::pair<size_t, path_operator::tap_set> interpolation_taps(double time_samples)
{
    constexpr long count = 2 * path_operator::taps;
    using matrix = Eigen::Matrix<double, count, count>;
    using vector = Eigen::Matrix<double, count, 1>;
    static const matrix inverse_gram =
        matrix(matrix::NullaryExpr([](Eigen::Index row, Eigen::Index column) {
            return sinc(static_cast<double>(row - column) / 2);
        })).inverse();
    // A quarter-sample offset keeps the wanted time near the middle of the taps.
    const double second_tap = std::floor(time_samples - 0.25);
    const double fraction = time_samples - second_tap;
    const vector weights = inverse_gram * vector(vector::NullaryExpr([&](Eigen::Index tap) {
                               return sinc(static_cast<double>(tap) / 2 - 1 - fraction);
                           }));
    path_operator::tap_set result{};
    for (long tap = 0; tap < count; ++tap) {
        result[tap % 2][tap / 2] = static_cast<float>(weights(tap));
    }
    return { static_cast<size_t>(second_tap) - 1, result };
}

} // namespace gr::otfs_isac::dsp
