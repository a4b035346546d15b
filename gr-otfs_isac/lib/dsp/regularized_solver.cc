#include "regularized_solver.h"

#include "observation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::dsp {

regularized_solver::regularized_solver(const waveform& shape, const samples& pilot)
    : d_matrix(shape),
      d_pilot(pilot),
      d_x(shape.burst_cells()),
      d_correlated_error(d_x),
      d_descent(d_x),
      d_direction(d_x),
      d_scratch(d_x),
      d_mu(shape.frames_per_burst),
      d_scales(d_mu)
{
}

void regularized_solver::modulate(const samples& symbols, sample* burst)
{
    for (size_t at = 0; at < d_x.size(); at += d_pilot.size()) {
        combine(&d_scratch[at], 1, &symbols[at], 1, d_pilot.data(), d_pilot.size());
    }
    d_matrix.modulate(d_scratch, burst);
}

double regularized_solver::error_energy() const { return energy(d_error); }

void regularized_solver::set_received(const antenna_samples& received)
{
    d_error = received;
    d_product.resize(received.size());
    for (size_t at = 0; at < d_x.size(); at += d_pilot.size()) {
        combine(&d_scratch[at], -1, &d_x[at], -1, d_pilot.data(), d_pilot.size());
    }
    d_matrix.add_product(d_scratch, d_error);
}

void regularized_solver::correlate_error() { d_matrix.correlate(d_error, d_correlated_error); }

void regularized_solver::begin(const samples& prior, const std::vector<double>& mu, bool conjugate)
{
    d_conjugate = conjugate;
    const size_t cells = d_pilot.size();
    for (size_t frame = 0, at = 0; frame < mu.size(); ++frame, at += cells) {
        const auto& gains = d_matrix.eigenvalues(frame);
        const double mean_gain =
            std::accumulate(gains.begin(), gains.end(), 0.0) / static_cast<double>(gains.size());
        d_scales[frame] = static_cast<float>(1 / (mean_gain + mu[frame]));
        d_mu[frame] = std::isfinite(mu[frame]) ? static_cast<float>(mu[frame]) : 0;
        combine(&d_descent[at], 1, &prior[at], -1, &d_x[at], cells);
        combine(&d_descent[at], d_mu[frame], &d_descent[at], 1, &d_correlated_error[at], cells);
    }
    choose_direction(false);
}

void regularized_solver::choose_direction(bool keep_last)
{
    const size_t cells = d_pilot.size();
    const double last_excess = d_excess;
    d_excess = 0;
    for (size_t frame = 0; frame < d_mu.size(); ++frame) {
        d_excess += d_scales[frame] * energy(&d_descent[frame * cells], cells);
    }
    const auto kept = static_cast<float>(keep_last ? d_excess / last_excess : 0);
    for (size_t frame = 0, at = 0; frame < d_mu.size(); ++frame, at += cells) {
        combine(&d_direction[at], kept, &d_direction[at], d_scales[frame], &d_descent[at], cells);
    }
}

double regularized_solver::step()
{
    constexpr double solved = 1e-20;
    if (!(d_excess > solved)) {
        return 0;
    }
    for (auto& product : d_product) {
        product.resize(d_error.front().size());
        set_zero(product.data(), product.size());
    }
    d_matrix.add_product(d_direction, d_product);
    d_matrix.correlate(d_product, d_scratch);
    const size_t cells = d_pilot.size();
    double curvature = energy(d_product);
    double direction_energy = 0;
    for (size_t frame = 0; frame < d_mu.size(); ++frame) {
        const double own = energy(&d_direction[frame * cells], cells);
        curvature += d_mu[frame] * own;
        direction_energy += own;
    }
    const auto length = static_cast<float>(d_excess / curvature);
    combine(d_x.data(), 1, d_x.data(), length, d_direction.data(), d_x.size());
    combine(d_correlated_error.data(), 1, d_correlated_error.data(), -length, d_scratch.data(),
            d_x.size());
    for (size_t antenna = 0; antenna < d_error.size(); ++antenna) {
        auto& error = d_error[antenna];
        combine(error.data(), 1, error.data(), -length, d_product[antenna].data(), error.size());
    }
    for (size_t frame = 0, at = 0; frame < d_mu.size(); ++frame, at += cells) {
        combine(&d_scratch[at], 1, &d_scratch[at], d_mu[frame], &d_direction[at], cells);
        combine(&d_descent[at], 1, &d_descent[at], -length, &d_scratch[at], cells);
    }
    choose_direction(d_conjugate);
    return length * length * direction_energy / static_cast<double>(d_x.size());
}

} // namespace gr::otfs_isac::dsp
