#include "path_fit.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int max_steps = 30;
constexpr double max_step_bins = 0.3;
constexpr double max_linear_step_bins = 0.06;
constexpr double negligible_energy = 0.02;  // in units of the noise power
constexpr double slope_energy = pi * pi / 3; // of a derivative by one bin, over the echo's

/// The place among all columns of a derivative that is counted among derivatives alone.
Index slope_column(Index slope) { return 3 * (slope / 2) + 1 + slope % 2; }

template <typename Matrix>
Matrix inverse(const Matrix& positive)
{
    return positive.ldlt().solve(Matrix::Identity(positive.rows(), positive.cols()));
}

} // namespace

path_fit::path_fit(size_t max_window) : d_operator(max_window) {}

void path_fit::start(const observation& seen)
{
    d_seen = &seen;
    d_operator.set_signal(seen.reference.data(), seen.reference.size());
    for (auto& one : d_bases) {
        one.valid = false;
    }
    d_received_energy = energy(seen.received);
    refine({});
}

void path_fit::update_bases()
{
    const size_t window = d_seen->window();
    const auto paths = static_cast<Index>(d_shifts.size());
    const auto antennas = static_cast<Index>(d_seen->received.size());
    const double middle = static_cast<double>(window) / 2;
    const double radians_per_sample = 2 * pi / static_cast<double>(d_seen->reference.size());
    d_bases.resize(std::max(d_bases.size(), d_shifts.size()));
    d_gram.conservativeResize(3 * paths, 3 * paths);
    d_projections.conservativeResize(paths, antennas);
    for (size_t path = 0; path < d_bases.size(); ++path) {
        auto& one = d_bases[path];
        one.valid = one.valid && path < d_shifts.size() &&
                    one.at.delay_samples == d_shifts[path].delay_samples &&
                    one.at.doppler_cycles == d_shifts[path].doppler_cycles;
    }
    for (Index path = 0; path < paths; ++path) {
        auto& one = d_bases[path];
        if (one.valid) {
            continue;
        }
        one.valid = true;
        one.at = d_shifts[path];
        for (auto& column : one.columns) {
            column.resize(window);
        }
        d_operator.apply(one.at, middle, window, one.columns[0].data(), one.columns[1].data());
        multiply_by_ramp(one.columns[2].data(), one.columns[0].data(), window,
                         static_cast<float>(-middle * radians_per_sample),
                         static_cast<float>(radians_per_sample));
        for (Index antenna = 0; antenna < antennas; ++antenna) {
            d_projections(path, antenna) =
                dot(one.columns[0].data(), d_seen->received[antenna].data(), window);
        }
        for (Index row = 0; row < 3 * paths; ++row) {
            if (!d_bases[row / 3].valid) {
                continue;
            }
            for (Index own = row / 3 == path ? row % 3 : 0; own < 3; ++own) {
                const auto product =
                    dot(d_bases[row / 3].columns[row % 3].data(), one.columns[own].data(), window);
                d_gram(row, 3 * path + own) = product;
                d_gram(3 * path + own, row) = std::conj(product);
            }
        }
    }
}

MatrixXcd path_fit::echo_gram() const
{
    const auto echoes = Eigen::seqN(0, d_gram.rows() / 3, 3);
    MatrixXcd gram = d_gram(echoes, echoes);
    gram.diagonal().array() += d_ridge;
    return gram;
}

MatrixXcd path_fit::echo_slope_gram() const
{
    const Index paths = d_gram.rows() / 3;
    return MatrixXcd::NullaryExpr(paths, 2 * paths, [&](Index path, Index slope) {
        return d_gram(3 * path, slope_column(slope));
    });
}

void path_fit::fit_gains()
{
    update_bases();
    // Two merging paths could explain noise with huge opposite gains. The ridge is the prior that
    // no echo is much stronger than everything received, and needs the noise level first.
    const double rounding_ridge = 1e-6 * d_seen->reference_energy();
    d_ridge = rounding_ridge;
    const double explained =
        d_projections.conjugate().cwiseProduct(echo_gram().ldlt().solve(d_projections)).sum().real();
    d_ridge += d_seen->noise_power(d_received_energy - explained, d_shifts.size());
    d_gains = echo_gram().ldlt().solve(d_projections);

    d_residual = d_seen->received;
    for (Index antenna = 0; antenna < d_gains.cols(); ++antenna) {
        for (Index path = 0; path < d_gains.rows(); ++path) {
            add_scaled(d_residual[antenna].data(), d_bases[path].columns[0].data(),
                       sample(-d_gains(path, antenna)), d_seen->window());
        }
    }
    d_residual_energy = energy(d_residual);
}

MatrixXd path_fit::information() const
{
    const MatrixXcd cross = echo_slope_gram();
    const MatrixXcd absorbed_by_gains = cross.adjoint() * echo_gram().ldlt().solve(cross);
    const MatrixXcd gain_products = d_gains.conjugate() * d_gains.transpose();
    MatrixXd result = MatrixXd::NullaryExpr(cross.cols(), cross.cols(), [&](Index a, Index b) {
        return 2 * ((d_gram(slope_column(a), slope_column(b)) - absorbed_by_gains(a, b)) *
                    gain_products(a / 2, b / 2)).real();
    });
    // A detected path is known to about a bin, even where the matrix above is singular.
    result.diagonal().array() += noise_power();
    return result;
}

VectorXd path_fit::gradient() const
{
    VectorXd result = VectorXd::Zero(2 * d_gains.rows());
    for (Index slope = 0; slope < result.size(); ++slope) {
        for (Index antenna = 0; antenna < d_gains.cols(); ++antenna) {
            const auto projection = dot(d_bases[slope / 2].columns[1 + slope % 2].data(),
                                        d_residual[antenna].data(), d_seen->window());
            result(slope) += 2 * (std::conj(d_gains(slope / 2, antenna)) * projection).real();
        }
    }
    return result;
}

void path_fit::move(const VectorXd& step_bins)
{
    for (Index path = 0; path < d_gains.rows(); ++path) {
        d_shifts[path].delay_samples += step_bins(2 * path);
        d_shifts[path].doppler_cycles +=
            step_bins(2 * path + 1) / static_cast<double>(d_seen->reference.size());
    }
}

// A short last step needs no new transforms: the derivatives already describe it.
bool path_fit::finish_linearly(const VectorXd& step_bins)
{
    if (step_bins.cwiseAbs().maxCoeff() > max_linear_step_bins) {
        return false;
    }
    const MatrixXcd slope_weights =
        MatrixXcd::NullaryExpr(step_bins.size(), d_gains.cols(), [&](Index slope, Index antenna) {
            return step_bins(slope) * d_gains(slope / 2, antenna);
        });
    const MatrixXcd gain_changes = -echo_gram().ldlt().solve(echo_slope_gram() * slope_weights);
    double neglected = 0;
    for (Index path = 0; path < d_gains.rows(); ++path) {
        const double moved = slope_energy * step_bins.segment<2>(2 * path).squaredNorm();
        neglected += moved * (moved / 2 * d_gains.row(path).squaredNorm() +
                              gain_changes.row(path).squaredNorm());
    }
    if (neglected * d_seen->reference_energy() > 10 * negligible_energy * noise_power()) {
        return false;
    }
    for (Index antenna = 0; antenna < d_gains.cols(); ++antenna) {
        for (Index path = 0; path < d_gains.rows(); ++path) {
            const std::array weights{ gain_changes(path, antenna), slope_weights(2 * path, antenna),
                                      slope_weights(2 * path + 1, antenna) };
            for (size_t column = 0; column < weights.size(); ++column) {
                add_scaled(d_residual[antenna].data(), d_bases[path].columns[column].data(),
                           sample(-weights[column]), d_seen->window());
            }
        }
    }
    d_residual_energy = energy(d_residual);
    d_gains += gain_changes;
    move(step_bins);
    return true;
}

void path_fit::refine(const std::vector<shift>& guesses)
{
    d_shifts = guesses;
    if (guesses.empty()) {
        d_gains.resize(0, 0);
        d_gram.resize(0, 0);
        d_residual = d_seen->received;
        d_residual_energy = d_received_energy;
        for (auto& one : d_bases) {
            one.valid = false;
        }
        return;
    }
    fit_gains();
    double damping = 0;
    for (int taken = 0; taken < max_steps; ++taken) {
        const VectorXd slope = gradient();
        const MatrixXd curvature = information();
        if (finish_linearly(curvature.ldlt().solve(slope))) {
            return;
        }
        // Damping by each path's own strength shortens only the directions that overlap blurs.
        VectorXd step_bins;
        const VectorXd strength = VectorXd::NullaryExpr(slope.size(), [&](Index at) {
            return 2 * slope_energy * d_seen->reference_energy() * d_gains.row(at / 2).squaredNorm() +
                   noise_power();
        });
        const auto damped = [&] {
            return (curvature + MatrixXd((damping * strength).asDiagonal())).ldlt().solve(slope).eval();
        };
        for (step_bins = damped(); step_bins.cwiseAbs().maxCoeff() > max_step_bins; step_bins = damped()) {
            damping = std::max(3 * damping, 1e-4);
        }
        if (slope.dot(step_bins) < negligible_energy * noise_power()) {
            return;
        }
        // A path that has arrived keeps its basis while the others move on.
        for (Index at = 0; at < step_bins.size(); at += 2) {
            if (strength(at) * step_bins.segment<2>(at).squaredNorm() < negligible_energy * noise_power()) {
                step_bins.segment<2>(at).setZero();
            }
        }
        const auto before = d_shifts;
        const double energy_before = d_residual_energy;
        const double gains_before = d_gains.squaredNorm();
        move(step_bins);
        fit_gains();
        if (cost() < energy_before + d_ridge * gains_before) {
            damping /= 5;
        } else {
            d_shifts = before;
            fit_gains();
            damping = std::max(10 * damping, 1e-2);
        }
    }
}

VectorXd path_fit::explained_energies() const
{
    if (d_shifts.empty()) {
        return {};
    }
    return d_gains.rowwise().squaredNorm().cwiseQuotient(inverse(echo_gram()).diagonal().real());
}

fitted_paths path_fit::result() const
{
    fitted_paths found{ {}, noise_power() };
    if (d_shifts.empty()) {
        return found;
    }
    const MatrixXd covariance_bins = found.noise_power * inverse(information());
    const double cycles_per_bin = 1 / static_cast<double>(d_seen->reference.size());
    const double middle = static_cast<double>(d_seen->window()) / 2;
    for (Index path = 0; path < d_gains.rows(); ++path) {
        fitted_path one{ d_shifts[path], {}, {} };
        const auto turn = phasor(one.at.doppler_cycles * (one.at.delay_samples - middle));
        for (const auto gain : d_gains.row(path)) {
            one.gains.push_back(gain * turn);
        }
        // Noise in the fitted gains makes a weak path look better placed than it is.
        const double noise_share = found.noise_power * static_cast<double>(d_gains.cols()) /
                                   (d_gains.row(path).squaredNorm() * d_seen->reference_energy());
        const Eigen::Matrix2d own = covariance_bins.block<2, 2>(2 * path, 2 * path) /
                                    std::pow(1 - std::min(noise_share, 0.8), 2);
        one.covariance = { own(0, 0), own(0, 1) * cycles_per_bin, own(0, 1) * cycles_per_bin,
                           own(1, 1) * cycles_per_bin * cycles_per_bin };
        found.paths.push_back(one);
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
