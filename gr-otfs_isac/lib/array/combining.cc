// Sample covariances, and the whitening that follows them.

#include "combining.h"

#include "hermitian.h"

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;

// Diagonal loading, over the strongest eigenvalue: -65 dB, near the rounding of single precision.
constexpr double loading = 3e-7;

// A direction whose power has grown by 6 dB since the last burst may hold a new interferer.
constexpr double min_new_power = 4;

// W stays while the residual's eigenvalues are this even, beside their sampling error.
constexpr double max_unevenness = 1.1;

/// Loaded, so that it has an inverse even with a dead channel.
MatrixXcd covariance_of(const antenna_samples& signals)
{
    const auto antennas = static_cast<Index>(signals.size());
    const size_t count = signals.front().size();
    MatrixXcd result(antennas, antennas);
    for (Index row = 0; row < antennas; ++row) {
        for (Index column = 0; column <= row; ++column) {
            result(row, column) = dot(signals[column].data(), signals[row].data(), count);
            result(column, row) = std::conj(result(row, column));
        }
    }
    result.diagonal().array() += loading * result.trace().real();
    return result / static_cast<double>(count);
}

MatrixXcd transformed(const MatrixXcd& by, const MatrixXcd& covariance)
{
    return MatrixXcd(by.lazyProduct(covariance)).lazyProduct(by.adjoint());
}

} // namespace

void spatial_whitener::set_covariance(const MatrixXcd& covariance)
{
    auto pairs = eigen_decomposition(covariance);
    pairs.values = pairs.values.cwiseMax(loading * pairs.values.maxCoeff());
    // The second weakest, since the weakest may be a dead channel's.
    d_noise_power = pairs.values(pairs.values.size() > 3 ? 1 : 0);
    pairs.values /= d_noise_power;
    d_whitening = pairs.power(-0.5);
    d_colouring = pairs.power(0.5);
}

void spatial_whitener::begin(const observation& raw)
{
    const auto antennas = static_cast<Index>(raw.received.size());
    if (raw.received_scale == 0) {
        d_total = {};
        d_whitening = d_colouring = MatrixXcd::Identity(antennas, antennas);
        return;
    }
    const MatrixXcd total = covariance_of(raw.received) * std::pow(raw.received_scale, 2);
    if (d_total.size() == 0) {
        // This weakens strong echoes too, but leaves them clear enough to be found and subtracted.
        set_covariance(total);
    } else {
        const auto last = eigen_decomposition(d_total);
        auto growth = eigen_decomposition(transformed(last.power(-0.5), total));
        if (growth.values.maxCoeff() > min_new_power) {
            growth.values =
                (growth.values.array() > min_new_power).select(growth.values.array() - 1, 0);
            set_covariance(d_noise_power * d_colouring.lazyProduct(d_colouring) +
                           transformed(last.power(0.5), growth.power(1)));
        }
    }
    d_total = total;
}

void spatial_whitener::whiten(const observation& raw, observation& whitened) const
{
    if (raw.received_scale == 0) {
        whitened.received = raw.received;
        whitened.received_scale = 0;
        return;
    }
    whitened.set_received(mixed(d_whitening, raw.received));
    whitened.received_scale *= raw.received_scale;
}

bool spatial_whitener::adapt(const antenna_samples& residual)
{
    const MatrixXcd left = covariance_of(residual);
    const auto values = eigen_decomposition(left).values;
    // The eigenvalues of white noise lie within (1 +- sqrt(antennas / samples))^2 of its power.
    const double sampling = std::sqrt(static_cast<double>(residual.size()) /
                                      static_cast<double>(residual.front().size()));
    if (!(values.maxCoeff() > max_unevenness * std::pow(1 + sampling, 4) * values.minCoeff())) {
        return false;
    }
    const MatrixXcd before = d_colouring;
    const MatrixXcd whitening = d_whitening;
    const double noise_power = d_noise_power;
    set_covariance(transformed(d_colouring, left));
    d_noise_power = noise_power; // the residual does not have the scale of the stream
    // Loading keeps a dead channel from ever becoming white, and then W no longer changes.
    if (MatrixXcd(d_whitening.lazyProduct(before)).isIdentity(0.01)) {
        d_whitening = whitening;
        d_colouring = before;
        return false;
    }
    return true;
}

antenna_samples mixed(const MatrixXcd& weights, const antenna_samples& signals)
{
    antenna_samples result(weights.rows(), samples(signals.front().size()));
    for (Index row = 0; row < weights.rows(); ++row) {
        for (Index column = 0; column < weights.cols(); ++column) {
            add_scaled(result[row].data(), signals[column].data(), sample(weights(row, column)),
                       result[row].size());
        }
    }
    return result;
}

std::vector<complex> mixed_gains(const MatrixXcd& weights, const std::vector<complex>& gains)
{
    const Eigen::VectorXcd result =
        weights.lazyProduct(Eigen::VectorXcd::Map(gains.data(), weights.cols()));
    return { result.begin(), result.end() };
}

antenna_samples strongest_beam(const antenna_samples& signals, std::vector<echo>& paths)
{
    const auto antennas = static_cast<Index>(signals.size());
    MatrixXcd power = MatrixXcd::Zero(antennas, antennas);
    for (const auto& one : paths) {
        const auto gains = Eigen::VectorXcd::Map(one.gains.data(), antennas);
        power += gains.lazyProduct(gains.adjoint());
    }
    const MatrixXcd weights = eigen_decomposition(power).vectors.rightCols<1>().adjoint();
    for (auto& one : paths) {
        one.gains = mixed_gains(weights, one.gains);
    }
    return mixed(weights, signals);
}

} // namespace gr::otfs_isac::dsp
