// Sums the residual against each path's echo, and solves for the paths' errors.

#include "stft_path_fit.h"

#include "core/wide_vectors.h"

#include <Eigen/Cholesky>

#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Added to each echo's correlation with itself, so that two in one place share their gain.
constexpr double ridge = 0.002;

/// Writes conj(P) (Y - H P), and returns the energies of P and of Y - H P.
std::pair<float, float> multiply_residual(sample* products, const sample* sent,
                                          const sample* received, const sample* response,
                                          size_t count)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector sent_energy = {};
        vector residual_energy = {};
        for (size_t n = 0; n < count; n += vector::width) {
            const auto p = vector::load(sent + n);
            const auto residual = vector::load(received + n) - vector::load(response + n).times(p);
            residual.times_conjugate(p).store(products + n);
            sent_energy += p * p;
            residual_energy += residual * residual;
        }
        return std::pair(sent_energy.sum_of_lanes(), residual_energy.sum_of_lanes());
    });
}

/// The sum of conj(ramp) value, and the same with each term times its frequency in cycles per
/// sample. That is taken as constant over 16 cells, which halves the work.
std::pair<sample, sample> project(const sample* ramp, const sample* values, size_t count)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        constexpr size_t piece = 16;
        vector plain = {};
        vector weighted = {};
        for (size_t at = 0; at < count; at += piece) {
            conjugate_products<vector> products;
#pragma GCC unroll 8
            for (size_t n = 0; n < piece; n += vector::width) {
                products.add(vector::load(ramp + at + n), vector::load(values + at + n));
            }
            const auto first = static_cast<int>(at) - static_cast<int>(2 * at < count ? 0 : count);
            plain += products.sum();
            weighted += products.sum() * (static_cast<float>(first) + (piece - 1) / 2.0F);
        }
        return std::pair(plain.sum_of_samples(),
                         weighted.sum_of_samples() / static_cast<float>(count));
    });
}

/// sinc(scale x), and its first two derivatives by x.
std::array<double, 3> sinc_with_slopes(double x, double scale)
{
    const double rate = pi * scale;
    const double angle = rate * x;
    if (std::abs(angle) < 1e-3) {
        return { 1, -rate * angle / 3, -rate * rate / 3 };
    }
    const double value = std::sin(angle) / angle;
    const double slope = (std::cos(angle) - value) / angle;
    return { value, rate * slope, -rate * rate * (value + 2 * slope / angle) };
}

/// The correlations among all unit echoes, then their derivatives by delay, then those by Doppler,
/// both in bins. They are real if phases are taken in the burst's middle.
Eigen::MatrixXd echo_correlations(const std::vector<echo>& paths, double burst_samples, double band)
{
    const auto count = static_cast<Eigen::Index>(paths.size());
    Eigen::MatrixXd all(3 * count, 3 * count);
    for (Eigen::Index one = 0; one < count; ++one) {
        for (Eigen::Index other = 0; other <= one; ++other) {
            const shift from = paths[one].at;
            const shift to = paths[other].at;
            const auto by_delay = sinc_with_slopes(to.delay_samples - from.delay_samples, band);
            const auto by_doppler =
                sinc_with_slopes((to.doppler_cycles - from.doppler_cycles) * burst_samples, 1);
            for (Eigen::Index row = 0; row < 3; ++row) {
                for (Eigen::Index column = 0; column < 3; ++column) {
                    all(row * count + one, column * count + other) =
                        all(column * count + other, row * count + one) =
                            (row == 0 ? 1 : -1) * by_delay[row % 2 + column % 2] *
                            by_doppler[row / 2 + column / 2];
                }
            }
        }
    }
    return all;
}

} // namespace

stft_path_fit::stft_path_fit(size_t burst_samples, double band)
    : d_burst_samples(static_cast<double>(burst_samples)),
      d_band(band)
{
}

void stft_path_fit::begin(stft_channel& channel)
{
    d_channel = &channel;
    d_antennas = channel.paths().front().gains.size();
    d_projections.assign(channel.paths().size() * d_antennas, {});
    d_sent_energy = d_residual_energy = 0;
    d_products.resize(channel.window_samples());
}

void stft_path_fit::add(size_t window, size_t antenna, const sample* sent, const sample* received)
{
    const size_t length = d_products.size();
    const double time_samples = d_channel->middle_sample(window) - d_burst_samples / 2;
    const auto [sent_energy, residual_energy] = multiply_residual(
        d_products.data(), sent, received, d_channel->response(window, antenna), length);
    d_sent_energy += sent_energy / static_cast<double>(d_antennas);
    d_residual_energy += residual_energy / static_cast<double>(d_antennas);
    for (size_t path = 0; path < d_channel->paths().size(); ++path) {
        const auto [plain, by_frequency] =
            project(d_channel->ramp(path), d_products.data(), length);
        const auto inverse = 1.0 / d_channel->window_gain(path, window);
        auto& sums = d_projections[path * d_antennas + antenna];
        sums.plain += inverse * std::complex<double>(plain);
        sums.by_frequency += inverse * std::complex<double>(by_frequency);
        sums.by_time += inverse * std::complex<double>(plain) * time_samples;
    }
}

std::vector<echo> stft_path_fit::corrected(const std::vector<predicted_shift>& predicted) const
{
    auto paths = d_channel->paths();
    const auto count = static_cast<Eigen::Index>(paths.size());
    const auto antennas = static_cast<Eigen::Index>(d_antennas);
    const auto to_middle = [&](Eigen::Index path) {
        return phasor(paths[path].at.doppler_cycles * d_burst_samples / 2);
    };
    // The residual's correlations, in the order of echo_correlations(), and the gains twice over.
    Eigen::MatrixXcd sums(3 * count, antennas);
    Eigen::MatrixXcd gains(2 * count, antennas);
    Eigen::VectorXd precisions(2 * count);
    for (Eigen::Index path = 0; path < count; ++path) {
        const auto scale = to_middle(path) / d_sent_energy;
        const std::complex slope(0.0, 2 * pi);
        for (Eigen::Index antenna = 0; antenna < antennas; ++antenna) {
            const auto& own = d_projections[path * antennas + antenna];
            sums(path, antenna) = scale * own.plain;
            sums(count + path, antenna) = scale * slope * own.by_frequency;
            sums(2 * count + path, antenna) = -scale * slope * own.by_time / d_burst_samples;
            gains(path, antenna) = paths[path].gains[antenna] * to_middle(path);
        }
        precisions(path) = 1 / predicted[path].delay_variance;
        precisions(count + path) =
            1 / (predicted[path].doppler_variance * std::pow(d_burst_samples, 2));
    }

    // The gains are linear, so they are solved for first, and then follow any step of the shifts.
    const Eigen::MatrixXd all = echo_correlations(paths, d_burst_samples, d_band);
    const Eigen::MatrixXd plain =
        all.topLeftCorner(count, count) + ridge * Eigen::MatrixXd::Identity(count, count);
    const Eigen::MatrixXd inverse = plain.llt().solve(Eigen::MatrixXd::Identity(count, count));
    const Eigen::MatrixXd cross = all.topRightCorner(count, 2 * count);
    const Eigen::MatrixXd following = inverse.lazyProduct(cross);
    const Eigen::MatrixXcd gain_steps = inverse.lazyProduct(sums.topRows(count));
    gains.topRows(count) += gain_steps;
    gains.bottomRows(count) = gains.topRows(count);
    const Eigen::MatrixXcd left =
        sums.bottomRows(2 * count) - cross.transpose().lazyProduct(gain_steps);
    const Eigen::VectorXd gradient = gains.conjugate().cwiseProduct(left).real().rowwise().sum();
    Eigen::MatrixXd curvature =
        all.bottomRightCorner(2 * count, 2 * count) - cross.transpose().lazyProduct(following);
    curvature.array() *= gains.lazyProduct(gains.adjoint()).real().array();
    curvature.diagonal() +=
        (d_residual_energy + 1e-9) / (2 * d_burst_samples * d_sent_energy) * precisions;
    const Eigen::VectorXd steps = curvature.llt().solve(gradient);
    const Eigen::MatrixXcd moved = steps.asDiagonal() * gains;
    gains.topRows(count) -= following.lazyProduct(moved);

    for (Eigen::Index path = 0; path < count; ++path) {
        paths[path].at.delay_samples += steps(path);
        paths[path].at.doppler_cycles += steps(count + path) / d_burst_samples;
        for (Eigen::Index antenna = 0; antenna < antennas; ++antenna) {
            paths[path].gains[antenna] = gains(path, antenna) / to_middle(path);
        }
    }
    return paths;
}

} // namespace gr::otfs_isac::dsp
