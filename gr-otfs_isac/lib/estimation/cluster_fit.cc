// The normal equations of a cluster, and its damped steps. A `slope` here is an echo's derivative
// by delay or Doppler: a column of the Jacobian.

#include "cluster_fit.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// A sinc's energy is concave only within 0.4 bins of its peak, so longer steps cannot be trusted.
constexpr double max_step_bins = 0.3;

// Steps end when one would gain less than this over the noise power for each path, which is a step
// of 0.15 standard deviations. Or less than this share of what the steps so far have gained: the
// next pass has a better residual to go on from.
constexpr double negligible_energy = 0.02;
constexpr double negligible_share = 0.01;

// All further steps are taken to gain at most this many times what the next one promises.
constexpr double max_gain_over_promise = 4;

// The prior on an echo's energy has this mean, over the energy that the signal shows at its place.
// Two equal echoes 0.2 bins apart, in opposite phase, each have that much. No step may take an
// echo far beyond it, but a tight limit would stall a whole cluster for the sake of one pair.
constexpr double prior_energy_factor = 8;
constexpr double max_energy_over_prior = 8;

constexpr double slope_energy = pi * pi / 3; // of a derivative by one bin, over the echo's

} // namespace

void cluster_fit::begin(const fit_setting& setting)
{
    d_setting = setting;
    d_sources.clear();
}

void cluster_fit::add_to_signal(const echo_place& at, const complex* gains, double sign)
{
    d_sources.push_back({ at, gains, sign });
}

double cluster_fit::burst_samples() const
{
    return static_cast<double>(d_setting.residual->sizes.burst_samples);
}

double cluster_fit::energy_of(size_t path) const
{
    double sum = 0;
    for (const auto& gains : now().gains) {
        sum += std::norm(gains[path]);
    }
    return sum;
}

cluster_fit::prior cluster_fit::prior_of(const guess& path) const
{
    const auto& [mean, covariance, threshold] = (*d_setting.expected)[*path.expected];
    const double length = burst_samples();
    const double delay = covariance[0];
    const double cross = covariance[1] * length;
    const double doppler = covariance[3] * length * length;
    const double determinant = delay * doppler - cross * cross;
    return { { path.at.delay_samples - mean.delay_samples,
               (path.at.doppler_cycles - mean.doppler_cycles) * length },
             { doppler / determinant, -cross / determinant, delay / determinant } };
}

double cluster_fit::nis(const guess& path) const
{
    if (!path.expected) {
        return 0;
    }
    const prior known = prior_of(path);
    return known.offset[0] * known.pull()[0] + known.offset[1] * known.pull()[1];
}

MULTIVERSIONED
void cluster_fit::project(shift at, const echo_place& place, with_slopes* out) const
{
    d_setting.residual->project(at, out);
    const size_t count = antennas();
    for (const auto& one : d_sources) {
        const with_slopes seen = d_setting.shape->seen_at(place, one.at);
        for (size_t antenna = 0; antenna < count; ++antenna) {
            const complex gain = one.sign * one.gains[antenna];
            for (size_t part = 0; part < seen.size(); ++part) {
                out[antenna][part] += seen[part] * gain;
            }
        }
    }
}

const std::vector<with_slopes>& cluster_fit::project(shift at)
{
    at = d_setting.residual->clamped(at);
    d_projections.resize(antennas());
    project(at, d_setting.shape->place(at), d_projections.data());
    return d_projections;
}

/// Two merging paths could explain noise with huge opposite gains. The prior against that is that
/// an echo has not much more energy than the signal shows at its place, in value or in slope.
double cluster_fit::ridge(const with_slopes* on_signal) const
{
    double shown = 0;
    for (size_t antenna = 0; antenna < antennas(); ++antenna) {
        const auto& [value, by_delay, by_doppler] = on_signal[antenna];
        shown += std::norm(value) + (std::norm(by_delay) + std::norm(by_doppler)) / slope_energy;
    }
    const double noise_power = d_setting.noise_power;
    return noise_power /
           (prior_energy_factor * (shown / static_cast<double>(antennas()) + noise_power));
}

MULTIVERSIONED
void cluster_fit::evaluate(state& fit, bool sets_ridges)
{
    const size_t paths = fit.paths.size();
    const size_t count = antennas();
    d_effort += paths;
    fit.on_signal.resize(paths * count);
    fit.merit = 0;
    std::array<echo_place, max_paths> places;
    for (size_t path = 0; path < paths; ++path) {
        auto& one = fit.paths[path];
        one.at = d_setting.residual->clamped(one.at);
        places[path] = d_setting.shape->place(one.at);
        project(one.at, places[path], &fit.on_signal[path * count]);
        fit.merit -= d_setting.noise_power * nis(one) / 2;
        for (size_t other = 0; other <= path; ++other) {
            const auto products = d_setting.shape->gram(places[path], places[other]);
            fit.gram[path][other] = products[0][0];
            for (size_t axis = 0; axis < 2; ++axis) {
                fit.slopes_on_echoes[2 * other + axis][path] = std::conj(products[1 + axis][0]);
                fit.slopes_on_echoes[2 * path + axis][other] = products[0][1 + axis];
                fit.slopes_on_slopes[2 * path + axis][2 * other] = products[1][1 + axis];
                fit.slopes_on_slopes[2 * path + axis][2 * other + 1] = products[2][1 + axis];
            }
        }
        if (sets_ridges) {
            fit.ridges[path] = ridge(&fit.on_signal[path * count]);
        }
        fit.gram[path][path] += fit.ridges[path];
    }
    fit.factor.factor(fit.gram, paths, [](size_t) { return 0; });
    fit.gains.resize(count);
    for (size_t antenna = 0; antenna < count; ++antenna) {
        auto& gains = fit.gains[antenna];
        for (size_t path = 0; path < paths; ++path) {
            gains[path] = fit.on_signal[path * count + antenna][0];
        }
        fit.factor.forward(gains.data());
        for (size_t path = 0; path < paths; ++path) {
            fit.merit += std::norm(gains[path]);
        }
        fit.factor.backward(gains.data());
    }
    fit.excess = 0;
    for (size_t path = 0; path < paths; ++path) {
        double energy = 0;
        for (const auto& gains : fit.gains) {
            energy += std::norm(gains[path]);
        }
        const double prior_energy =
            static_cast<double>(count) * d_setting.noise_power / fit.ridges[path];
        fit.excess = std::max(fit.excess, energy / (max_energy_over_prior * prior_energy));
    }
}

MULTIVERSIONED
void cluster_fit::differentiate()
{
    const state& fit = now();
    const size_t paths = fit.paths.size();
    const size_t count = antennas();
    for (size_t slope = 0; slope < 2 * paths; ++slope) {
        const size_t path = slope / 2;
        const auto& on_echoes = fit.slopes_on_echoes[slope];
        d_gradient[slope] = 0;
        for (size_t antenna = 0; antenna < count; ++antenna) {
            const auto& gains = fit.gains[antenna];
            complex on_error = fit.on_signal[path * count + antenna][1 + slope % 2];
            for (size_t other = 0; other < paths; ++other) {
                on_error -= on_echoes[other] * gains[other];
            }
            d_gradient[slope] += 2 * (std::conj(gains[path]) * on_error).real();
        }
        for (size_t other = 0; other < paths; ++other) {
            d_absorbed[slope][other] = std::conj(on_echoes[other]);
        }
        fit.factor.forward(d_absorbed[slope].data());
    }
    for (size_t path = 0; path < paths; ++path) {
        for (size_t other = 0; other <= path; ++other) {
            complex both_gains = 0;
            for (const auto& gains : fit.gains) {
                both_gains += std::conj(gains[path]) * gains[other];
            }
            for (size_t entry = 0; entry < 4; ++entry) {
                const size_t row = 2 * path + entry / 2;
                const size_t column = 2 * other + entry % 2;
                // What the gains can absorb of a derivative is no information on the shift.
                const complex own =
                    fit.slopes_on_slopes[row][column] -
                    inner_product(d_absorbed[row].data(), d_absorbed[column].data(), paths);
                d_curvature[row][column] = 2 * (own * both_gains).real();
            }
        }
        // A detected path is known to about a bin, even where the matrix is singular.
        const double noise_power = d_setting.noise_power;
        const size_t delay = 2 * path;
        d_curvature[delay][delay] += noise_power;
        d_curvature[delay + 1][delay + 1] += noise_power;
        if (fit.paths[path].expected) {
            const prior known = prior_of(fit.paths[path]);
            d_gradient[delay] -= noise_power * known.pull()[0];
            d_gradient[delay + 1] -= noise_power * known.pull()[1];
            d_curvature[delay][delay] += noise_power * known.information[0];
            d_curvature[delay + 1][delay] += noise_power * known.information[1];
            d_curvature[delay + 1][delay + 1] += noise_power * known.information[2];
        }
    }
    d_is_differentiated = true;
    d_factored_damping.reset();
}

/// Damping by each path's own strength shortens only the directions that overlap blurs.
MULTIVERSIONED
cluster_fit::slope_values cluster_fit::damped_step(double damping)
{
    if (std::exchange(d_factored_damping, damping) != damping) {
        d_curvature_factor.factor(d_curvature, 2 * paths().size(), [&](size_t slope) {
            return damping * (2 * slope_energy * energy_of(slope / 2) + d_setting.noise_power);
        });
    }
    slope_values step_bins = d_gradient;
    d_curvature_factor.forward(step_bins.data());
    d_curvature_factor.backward(step_bins.data());
    return step_bins;
}

void cluster_fit::place(const std::vector<member>& paths)
{
    d_states[d_now].paths = paths;
    evaluate(d_states[d_now], true);
    d_is_differentiated = false;
}

void cluster_fit::refine(int max_steps, double goal)
{
    const size_t slopes = 2 * paths().size();
    const double first_merit = merit();
    double damping = 0;
    for (int taken = 0; taken < max_steps && slopes > 0; ++taken) {
        if (!d_is_differentiated) {
            differentiate();
        }
        auto step_bins = damped_step(damping);
        const auto is_too_long = [](double bins) { return std::abs(bins) > max_step_bins; };
        while (std::any_of(step_bins.begin(), step_bins.begin() + slopes, is_too_long) &&
               damping < 1e6) {
            damping = std::max(6 * damping, 1e-4);
            step_bins = damped_step(damping);
        }
        double promised = 0;
        for (size_t slope = 0; slope < slopes; ++slope) {
            promised += d_gradient[slope] * step_bins[slope];
        }
        if (!(promised >
              negligible_energy * d_setting.noise_power * static_cast<double>(paths().size()) +
                  negligible_share * (merit() - first_merit)) ||
            merit() + max_gain_over_promise * promised < goal) {
            return;
        }
        state& trial = d_states[1 - d_now];
        trial.paths = paths();
        for (size_t path = 0; path < trial.paths.size(); ++path) {
            trial.paths[path].at.delay_samples += step_bins[2 * path];
            trial.paths[path].at.doppler_cycles += step_bins[2 * path + 1] / burst_samples();
        }
        trial.ridges = now().ridges;
        evaluate(trial, false);
        if (trial.merit > merit() && trial.excess <= std::max(now().excess, 1.0)) {
            d_now = 1 - d_now;
            d_is_differentiated = false;
            damping /= 5;
        } else {
            damping = std::max(10 * damping, 3e-3);
        }
    }
}

bool cluster_fit::try_without(size_t path, double allowed_loss, int max_steps)
{
    d_before_trial = now();
    const double goal = merit() - allowed_loss;
    auto others = paths();
    others.erase(others.begin() + static_cast<long>(path));
    place(others);
    refine(max_steps, goal);
    if (merit() > goal) {
        return true;
    }
    d_states[d_now] = d_before_trial;
    d_is_differentiated = false;
    return false;
}

double cluster_fit::loss_with(const std::vector<const complex*>& gains) const
{
    double loss = 0;
    for (size_t antenna = 0; antenna < antennas(); ++antenna) {
        path_values errors;
        for (size_t path = 0; path < gains.size(); ++path) {
            errors[path] = gains[path][antenna] - gain(path, antenna);
            loss += std::norm(errors[path]) * now().gram[path][path].real();
            for (size_t other = 0; other < path; ++other) {
                loss +=
                    2 * (std::conj(errors[path]) * now().gram[path][other] * errors[other]).real();
            }
        }
    }
    return loss;
}

double cluster_fit::explained_energy(size_t path) const
{
    return energy_of(path) / now().factor.inverse_column(path)[path].real();
}

} // namespace gr::otfs_isac::dsp
