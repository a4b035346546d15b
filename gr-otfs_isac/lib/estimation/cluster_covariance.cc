// The covariances of a cluster_fit's paths: the inverse of its Fisher information.

#include "cluster_fit.h"

#include <Eigen/LU>

namespace gr::otfs_isac::dsp {

/// A path's gains have the noise, and a part of each neighbour's gains, as far as the error of that
/// neighbour's shift leaves its echo to this path.
std::vector<complex> cluster_fit::gain_covariance(size_t path) const
{
    const size_t count = antennas();
    const size_t slopes = 2 * paths().size();
    const double noise_power = d_setting.noise_power;

    // Each antenna's leaks, by the errors of the shifts once those are made independent.
    std::vector<std::array<slope_values, 2>> leaks(count);
    for (size_t slope = 0; slope < slopes; ++slope) {
        auto absorbed = d_absorbed[slope];
        now().factor.backward(absorbed.data());
        for (size_t antenna = 0; antenna < count; ++antenna) {
            // A path's own shift scales its gains alike.
            const complex leak = slope / 2 == path ? 0 : absorbed[path] * gain(slope / 2, antenna);
            leaks[antenna][0][slope] = leak.real();
            leaks[antenna][1][slope] = leak.imag();
        }
    }
    for (auto& [real, imaginary] : leaks) {
        d_curvature_factor.forward(real.data());
        d_curvature_factor.forward(imaginary.data());
    }

    const double own_noise = now().factor.inverse_column(path)[path].real();
    const double scale = noise_power * static_cast<double>(count) / energy_of(path);
    std::vector<complex> covariance(count * count);
    for (size_t column = 0; column < count; ++column) {
        for (size_t row = 0; row < count; ++row) {
            complex sum = row == column ? own_noise : 0;
            for (size_t slope = 0; slope < slopes; ++slope) {
                sum += complex(leaks[row][0][slope], leaks[row][1][slope]) *
                       complex(leaks[column][0][slope], -leaks[column][1][slope]);
            }
            covariance[column * count + row] = scale * sum;
        }
    }
    return covariance;
}

void cluster_fit::describe(size_t path, bool with_gain_covariance, fitted_path& out)
{
    if (!d_is_differentiated) {
        differentiate();
    }
    damped_step(0);
    const double noise_power = d_setting.noise_power;
    const double cycles_per_bin = 1 / burst_samples();
    const size_t delay = 2 * path;
    const auto by_delay = d_curvature_factor.inverse_column(delay);
    const auto by_doppler = d_curvature_factor.inverse_column(delay + 1);
    Eigen::Matrix2d own;
    own << by_delay[delay], by_delay[delay + 1], by_delay[delay + 1], by_doppler[delay + 1];
    own *= noise_power;

    const member& one = paths()[path];
    out.measured = one.at;
    if (one.expected) {
        const prior known = prior_of(one);
        Eigen::Matrix2d information;
        information << known.information[0], known.information[1], known.information[1],
            known.information[2];
        // Takes the prior out again. The last step, too small for the fit to take, is included,
        // since removing a tight prior magnifies it.
        const Eigen::Vector2d untaken = own * Eigen::Vector2d(&d_gradient[delay]) / noise_power;
        own = (own.inverse() - information).inverse().eval();
        const Eigen::Vector2d prior_bias =
            untaken + own * information * (Eigen::Vector2d(known.offset.data()) + untaken);
        out.measured = { one.at.delay_samples + prior_bias(0),
                         one.at.doppler_cycles + prior_bias(1) * cycles_per_bin };
    }
    // Noise in the fitted gains makes a weak path look better placed than it is.
    const double noise_share = noise_power * static_cast<double>(antennas()) / energy_of(path);
    own /= std::pow(1 - std::min(noise_share, 0.8), 2);
    out.covariance = { own(0, 0), own(0, 1) * cycles_per_bin, own(0, 1) * cycles_per_bin,
                       own(1, 1) * cycles_per_bin * cycles_per_bin };
    if (with_gain_covariance) {
        out.gain_covariance = gain_covariance(path);
    }
}

} // namespace gr::otfs_isac::dsp
