// The normal equations of the joint fit, its damped steps, and its covariances. A `slope` here is
// an echo's derivative by delay or Doppler: a column of the Jacobian.

#include "path_fit.h"

#include "core/multiversioned.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// Up to this many, Eigen's blocked methods would spend most of their time on setting up.
constexpr Index few_paths = 6;

constexpr int max_steps = 40; // a cap on the time spent

// A sinc's energy is concave only within 0.4 bins of its peak, so longer steps cannot be trusted.
constexpr double max_step_bins = 0.3;

// Steps end when one would gain less than this, over the noise power. The first is a step of 0.2
// standard deviations; the second, of one, serves a fit without a base, which another pass follows.
constexpr double negligible_energy = 0.05;
constexpr double roughly_negligible_energy = 1;

// A last step is taken unchecked if it is this short, where a sinc is a parabola to 0.01 %, and if
// the other paths raise no gain's variance by more than this factor.
constexpr double max_linear_step_bins = 0.06;
constexpr double max_linear_overlap = 1.05;

constexpr double slope_energy = pi * pi / 3; // of a derivative by one bin, over the echo's

/// The place among all columns of a derivative that is counted among derivatives alone.
Index slope_column(Index slope) { return 3 * (slope / 2) + 1 + slope % 2; }

auto echo_columns(Index paths) { return Eigen::seqN(0, paths, 3); }

template <typename Matrix>
Matrix inverse(Matrix positive)
{
    if (positive.rows() > 2 * few_paths) {
        return positive.ldlt().solve(Matrix::Identity(positive.rows(), positive.cols()));
    }
    for (Index pivot = 0; pivot < positive.rows(); ++pivot) {
        const double scale = 1 / std::real(positive(pivot, pivot));
        positive(pivot, pivot) = 1;
        positive.col(pivot) *= scale;
        for (Index column = 0; column < positive.cols(); ++column) {
            if (column != pivot) {
                const auto factor = std::exchange(positive(pivot, column), 0);
                positive.col(column) -= factor * positive.col(pivot);
            }
        }
    }
    return positive;
}

/// Skips the zeros that distant paths leave in `sparse`.
MULTIVERSIONED
MatrixXcd product(const MatrixXcd& dense, const MatrixXcd& sparse)
{
    MatrixXcd result = MatrixXcd::Zero(dense.rows(), sparse.cols());
    for (Index column = 0; column < sparse.cols(); ++column) {
        for (Index inner = 0; inner < sparse.rows(); ++inner) {
            const auto factor = sparse(inner, column);
            const auto* from = reinterpret_cast<const double*>(&dense(0, inner));
            auto* to = reinterpret_cast<double*>(&result(0, column));
            const Index count = factor == 0.0 ? 0 : dense.rows();
#pragma omp simd
            for (Index n = 0; n < count; ++n) {
                const double real = from[2 * n];
                const double imaginary = from[2 * n + 1];
                to[2 * n] += factor.real() * real - factor.imag() * imaginary;
                to[2 * n + 1] += factor.real() * imaginary + factor.imag() * real;
            }
        }
    }
    return result;
}

template <typename Matrix>
double real_inner_product(const MatrixXcd& a, const Matrix& b)
{
    return a.conjugate().cwiseProduct(b).sum().real();
}

} // namespace

path_fit::path_fit(const batch_correlator& correlator, const fitted_paths& base,
                   const std::vector<expected_path>& expected)
    : d_correlator(&correlator),
      d_noise_power(base.noise_power),
      // Two merging paths could explain noise with huge opposite gains. The ridge is the prior
      // that no echo is much stronger than everything received, whose power is 1.
      d_ridge(base.noise_power / static_cast<double>(correlator.sizes().burst_samples)),
      d_base_gains(base.paths.size(), correlator.antennas()),
      d_base_projections(3 * base.paths.size(), correlator.antennas())
{
    const Eigen::DiagonalMatrix<double, 2> to_bins(in_bins({ 1, 1 }));
    d_priors.reserve(expected.size());
    d_base_shifts.reserve(base.paths.size());
    for (const auto& one : expected) {
        const Eigen::Matrix2d covariance =
            to_bins * Eigen::Matrix2d::Map(one.covariance.data()) * to_bins;
        d_priors.push_back({ in_bins(one.at), covariance.inverse() });
    }
    for (const auto& one : base.paths) {
        const auto row = static_cast<Index>(d_base_shifts.size());
        d_base_gains.row(row) =
            to_unit_echo(one.at) * Eigen::RowVectorXcd::Map(one.gains.data(), d_base_gains.cols());
        d_base_projections.middleRows<3>(3 * row) = correlator.project(one.at);
        d_base_on_residual += d_base_projections.row(3 * row).dot(d_base_gains.row(row)).real();
        d_base_energy +=
            d_base_gains.row(row).squaredNorm() * correlator.gram(one.at, one.at)(0, 0).real();
        for (Index other = 0; other < row; ++other) {
            d_base_energy += 2 * (correlator.gram(d_base_shifts[other], one.at)(0, 0) *
                                  d_base_gains.row(other).dot(d_base_gains.row(row)))
                                     .real();
        }
        d_base_shifts.push_back(one.at);
    }
}

/// Turns a path's gain into that of the correlator's echo.
std::complex<double> path_fit::to_unit_echo(shift at) const
{
    const auto length = static_cast<double>(d_correlator->sizes().burst_samples);
    return std::sqrt(d_correlator->reference_energy()) * d_correlator->sizes().coherence(at) *
           phasor(at.doppler_cycles * length / 2);
}

Eigen::Vector2d path_fit::in_bins(shift at) const
{
    return { at.delay_samples,
             at.doppler_cycles * static_cast<double>(d_correlator->sizes().burst_samples) };
}

double path_fit::nis(const guess& path) const
{
    if (!path.expected) {
        return 0;
    }
    const auto& [mean, information] = d_priors[*path.expected];
    return (in_bins(path.at) - mean).dot(information * (in_bins(path.at) - mean));
}

path_fit::state path_fit::evaluate(const std::vector<guess>& guesses) const
{
    const auto paths = static_cast<Index>(guesses.size());
    state fit;
    fit.paths = guesses;
    fit.gram.resize(3 * paths, 3 * paths);
    MatrixXcd on_residual(3 * paths, d_base_gains.cols());
    MatrixXcd with_base(3 * paths, d_base_gains.rows());
    const auto is_at_base = [&](Index path) {
        return path < std::min(paths, with_base.cols()) && guesses[path].at == d_base_shifts[path];
    };
    for (Index path = 0; path < paths; ++path) {
        if (is_at_base(path)) {
            on_residual.middleRows<3>(3 * path) = d_base_projections.middleRows<3>(3 * path);
        } else {
            on_residual.middleRows<3>(3 * path) = d_correlator->project(guesses[path].at);
        }
        for (Index other = 0; other <= path; ++other) {
            const auto products = d_correlator->gram(guesses[path].at, guesses[other].at);
            fit.gram.block<3, 3>(3 * path, 3 * other) = products;
            fit.gram.block<3, 3>(3 * other, 3 * path) = products.adjoint();
        }
    }
    for (Index path = 0; path < paths; ++path) {
        for (Index other = 0; other < with_base.cols(); ++other) {
            if (is_at_base(other)) {
                with_base.block<3, 1>(3 * path, other) = fit.gram.block<3, 1>(3 * path, 3 * other);
            } else {
                with_base.block<3, 1>(3 * path, other) =
                    d_correlator->gram(guesses[path].at, d_base_shifts[other]).col(0);
            }
        }
    }
    const auto echoes = echo_columns(paths);
    const MatrixXcd on_base = with_base.lazyProduct(d_base_gains);
    const MatrixXcd on_signal = on_residual + on_base;
    fit.inverse_echo_gram =
        inverse<MatrixXcd>(fit.gram(echoes, echoes) + d_ridge * MatrixXcd::Identity(paths, paths));
    fit.gains = fit.inverse_echo_gram.lazyProduct(MatrixXcd(on_signal(echoes, Eigen::all)));

    const MatrixXcd on_model =
        Eigen::Map<const MatrixXcd, 0, Eigen::OuterStride<>>(fit.gram.data(), 3 * paths, paths,
                                                             Eigen::OuterStride<>(9 * paths))
            .lazyProduct(fit.gains);
    const double change =
        d_base_energy + real_inner_product(fit.gains, (on_model - 2 * on_base)(echoes, Eigen::all));
    fit.change = std::max(0.0, change);
    fit.improvement =
        2 * (real_inner_product(fit.gains, on_residual(echoes, Eigen::all)) - d_base_on_residual) -
        change;
    const MatrixXcd on_error = on_signal - on_model;
    fit.gradient = VectorXd::NullaryExpr(2 * paths, [&](Index slope) {
        return 2 * fit.gains.row(slope / 2).dot(on_error.row(slope_column(slope))).real();
    });
    for (Index path = 0; path < paths; ++path) {
        if (const auto& one = guesses[path]; one.expected) {
            const auto& [mean, information] = d_priors[*one.expected];
            fit.gradient.segment<2>(2 * path) -=
                d_noise_power * information * (in_bins(one.at) - mean);
            fit.nis += nis(one);
        }
    }
    fit.curvature = curvature_of(fit);
    return fit;
}

MatrixXd path_fit::curvature_of(const state& fit)
{
    const Index paths = fit.gains.rows();
    // What the gains can absorb of each derivative is no information on the shift.
    MatrixXcd cross(paths, 2 * paths);
    for (Index slope = 0; slope < 2 * paths; ++slope) {
        cross.col(slope) = fit.gram.col(slope_column(slope))(echo_columns(paths));
    }
    const MatrixXcd absorbed = paths > few_paths
                                   ? product(product(fit.inverse_echo_gram, cross).adjoint(), cross)
                                   : MatrixXcd(cross.adjoint().lazyProduct(
                                         MatrixXcd(fit.inverse_echo_gram.lazyProduct(cross))));
    MatrixXd curvature(2 * paths, 2 * paths);
    for (Index a = 0; a < 2 * paths; ++a) {
        for (Index b = 0; b <= a; ++b) {
            const auto own = fit.gram(slope_column(a), slope_column(b)) - absorbed(a, b);
            curvature(a, b) = curvature(b, a) =
                2 * (own * fit.gains.row(a / 2).dot(fit.gains.row(b / 2))).real();
        }
    }
    return curvature;
}

MatrixXd path_fit::information(double noise_power) const
{
    MatrixXd result = d_now.curvature;
    // A detected path is known to about a bin, even where the matrix above is singular.
    result.diagonal().array() += noise_power;
    for (Index path = 0; path < d_now.gains.rows(); ++path) {
        if (const auto expected = d_now.paths[path].expected) {
            result.block<2, 2>(2 * path, 2 * path) += noise_power * d_priors[*expected].information;
        }
    }
    return result;
}

std::vector<guess> path_fit::moved(const VectorXd& step_bins) const
{
    const auto length = static_cast<double>(d_correlator->sizes().burst_samples);
    auto guesses = d_now.paths;
    for (Index path = 0; path < d_now.gains.rows(); ++path) {
        auto& at = guesses[path].at;
        at = d_correlator->clamped({ at.delay_samples + step_bins(2 * path),
                                     at.doppler_cycles + step_bins(2 * path + 1) / length });
    }
    return guesses;
}

bool path_fit::is_nearly_linear(const VectorXd& step_bins) const
{
    for (Index path = 0; path < d_now.gains.rows(); ++path) {
        if ((d_now.inverse_echo_gram(path, path) * d_now.gram(3 * path, 3 * path)).real() >
            max_linear_overlap) {
            return false;
        }
    }
    return step_bins.cwiseAbs().maxCoeff() < max_linear_step_bins;
}

/// Takes a last step, and predicts its effect instead of evaluating it.
void path_fit::take_unchecked(const VectorXd& step_bins, const MatrixXd& curvature)
{
    const double merit_before = merit();
    const double gained = step_bins.dot(curvature * step_bins) / 2;
    MatrixXcd displaced = MatrixXcd::Zero(d_now.gains.rows(), d_now.gains.cols());
    for (Index slope = 0; slope < step_bins.size(); ++slope) {
        for (Index path = 0; path < displaced.rows(); ++path) {
            displaced.row(path) += d_now.gram(3 * path, slope_column(slope)) * step_bins(slope) *
                                   d_now.gains.row(slope / 2);
        }
    }
    d_now.gains -= d_now.inverse_echo_gram.lazyProduct(displaced);
    d_now.paths = moved(step_bins);
    d_now.gradient.setZero();
    d_now.nis = 0;
    for (const auto& one : d_now.paths) {
        d_now.nis += nis(one);
    }
    d_now.change += gained;
    d_now.improvement += merit_before + gained - merit();
}

void path_fit::place(std::vector<guess> guesses)
{
    for (auto& one : guesses) {
        one.at = d_correlator->clamped(one.at);
    }
    d_now = evaluate(guesses);
}

void path_fit::refine(const std::vector<guess>& guesses)
{
    place(guesses);
    double damping = 0;
    for (int taken = 0; taken < max_steps && !d_now.paths.empty(); ++taken) {
        const MatrixXd curvature = information(d_noise_power);
        // Damping by each path's own strength shortens only the directions that overlap blurs.
        const VectorXd strength = VectorXd::NullaryExpr(curvature.rows(), [&](Index slope) {
            return 2 * slope_energy * d_now.gains.row(slope / 2).squaredNorm() + d_noise_power;
        });
        const auto damped_step = [&]() -> VectorXd {
            return (curvature + MatrixXd((damping * strength).asDiagonal()))
                .ldlt()
                .solve(d_now.gradient);
        };
        VectorXd step_bins = damped_step();
        while (step_bins.cwiseAbs().maxCoeff() > max_step_bins) {
            damping = std::max(3 * damping, 1e-4);
            step_bins = damped_step();
        }
        if (!(d_now.gradient.dot(step_bins) >
              (d_base_shifts.empty() ? roughly_negligible_energy : negligible_energy) *
                  d_noise_power)) {
            return;
        }
        if (damping == 0 && is_nearly_linear(step_bins)) {
            take_unchecked(step_bins, curvature);
            return;
        }
        auto next = evaluate(moved(step_bins));
        if (merit(next) > merit(d_now)) {
            d_now = std::move(next);
            damping /= 5;
        } else {
            damping = std::max(10 * damping, 1e-2);
        }
    }
}

double path_fit::local_loss_without(size_t spare) const
{
    constexpr double near_bins = 4; // farther echoes correlate by under 8 %
    // Holding a path is subtracting it from the base. That adds a constant to every merit.
    path_fit part = *this;
    std::vector<guess> near{ d_now.paths[spare] };
    std::vector<Index> held;
    for (size_t path = 0; path < d_now.paths.size(); ++path) {
        const auto& one = d_now.paths[path];
        if (distance_bins(one.at, near[0].at, d_correlator->sizes().burst_samples) > near_bins) {
            held.push_back(static_cast<Index>(path));
            part.d_base_shifts.push_back(one.at);
        } else if (path != spare) {
            near.push_back(one);
        }
    }
    part.d_base_gains.conservativeResize(static_cast<Index>(part.d_base_shifts.size()),
                                         Eigen::NoChange);
    part.d_base_gains.bottomRows(static_cast<Index>(held.size())) = -d_now.gains(held, Eigen::all);
    part.place(near);
    const double with_spare = part.merit();
    part.refine({ near.begin() + 1, near.end() });
    return with_spare - part.merit();
}

double path_fit::energy_left_at(shift at) const
{
    at = d_correlator->clamped(at);
    Eigen::RowVectorXcd left = d_correlator->project(at).row(0);
    for (Index path = 0; path < d_base_gains.rows(); ++path) {
        left += d_correlator->gram(at, d_base_shifts[path])(0, 0) * d_base_gains.row(path);
    }
    for (Index path = 0; path < d_now.gains.rows(); ++path) {
        left -= d_correlator->gram(at, d_now.paths[path].at)(0, 0) * d_now.gains.row(path);
    }
    return left.squaredNorm();
}

VectorXd path_fit::explained_energies() const
{
    return d_now.gains.rowwise().squaredNorm().cwiseQuotient(
        d_now.inverse_echo_gram.diagonal().real());
}

/// A path's gains have the noise, and a part of each neighbour's gains, as far as the error of that
/// neighbour's shift leaves its echo to this path.
void path_fit::add_gain_covariances(fitted_paths& found, const MatrixXd& covariance_bins) const
{
    const Index paths = d_now.gains.rows();
    const Index antennas = d_now.gains.cols();
    MatrixXcd cross(paths, 2 * paths);
    for (Index slope = 0; slope < 2 * paths; ++slope) {
        cross.col(slope) = d_now.gram.col(slope_column(slope))(echo_columns(paths));
    }
    const MatrixXcd absorbed = product(d_now.inverse_echo_gram, cross);
    for (Index path = 0; path < paths; ++path) {
        const double noise = found.noise_power * d_now.inverse_echo_gram(path, path).real();
        std::vector<Index> slopes;
        MatrixXcd leaks(antennas, 2 * paths);
        for (Index slope = 0; slope < 2 * paths; ++slope) {
            leaks.col(slope) = absorbed(path, slope) * d_now.gains.row(slope / 2).transpose();
            // A path's own shift scales its gains alike. A hundredth of the noise is negligible.
            if (slope / 2 != path &&
                leaks.col(slope).squaredNorm() * covariance_bins(slope, slope) > noise / 100) {
                slopes.push_back(slope);
            }
        }
        const MatrixXcd near = leaks(Eigen::all, slopes);
        const MatrixXcd shifts = covariance_bins(slopes, slopes).cast<std::complex<double>>();
        MatrixXcd covariance = product(product(near, shifts), near.adjoint());
        covariance.diagonal().array() += noise;
        covariance *= static_cast<double>(antennas) / d_now.gains.row(path).squaredNorm();
        found.paths[path].gain_covariance.assign(covariance.data(),
                                                 covariance.data() + covariance.size());
    }
}

fitted_paths path_fit::result(double noise_power, bool with_gain_covariances) const
{
    fitted_paths found{ std::vector<fitted_path>(d_now.paths.size()), noise_power };
    const MatrixXd covariance_bins = noise_power * inverse(information(noise_power));
    const double cycles_per_bin = 1 / static_cast<double>(d_correlator->sizes().burst_samples);
    for (Index path = 0; path < d_now.gains.rows(); ++path) {
        auto& one = found.paths[path];
        one.at = one.measured = d_now.paths[path].at;
        one.expected = d_now.paths[path].expected;
        const auto scale = to_unit_echo(one.at);
        for (const auto gain : d_now.gains.row(path)) {
            one.gains.push_back(gain / scale);
        }
        // Noise in the fitted gains makes a weak path look better placed than it is.
        const double noise_share = noise_power * static_cast<double>(d_now.gains.cols()) /
                                   d_now.gains.row(path).squaredNorm();
        Eigen::Matrix2d own = covariance_bins.block<2, 2>(2 * path, 2 * path);
        if (one.expected) {
            const auto& [mean, information] = d_priors[*one.expected];
            // Takes the prior out again. The last step, too small for the fit to take, is included,
            // since removing a tight prior magnifies it.
            const Eigen::Vector2d untaken = own * d_now.gradient.segment<2>(2 * path) / noise_power;
            own = (own.inverse() - information).inverse();
            const Eigen::Vector2d prior_bias =
                untaken + own * information * (in_bins(one.at) + untaken - mean);
            one.measured = { one.at.delay_samples + prior_bias(0),
                             one.at.doppler_cycles + prior_bias(1) * cycles_per_bin };
        }
        own /= std::pow(1 - std::min(noise_share, 0.8), 2);
        one.covariance = { own(0, 0), own(0, 1) * cycles_per_bin, own(0, 1) * cycles_per_bin,
                           own(1, 1) * cycles_per_bin * cycles_per_bin };
    }
    if (with_gain_covariances) {
        add_gain_covariances(found, covariance_bins);
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
