// Conjugate gradients on the normal equations (H^H H + mu) x = H^H y + mu prior, with one scale for
// each frame as the preconditioner. A step costs one product with H and one with H^H.

#include "regularized_solver.h"

#include "core/multiversioned.h"
#include "core/observation.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

/// Moves x along a direction, whose image under H^H H is given, and what depends on x with it.
MULTIVERSIONED
void advance(sample* x, sample* correlated_residual, sample* descent, const sample* direction,
             const sample* image, float length, float mu, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        const float moved = length * parts(direction)[n];
        const float explained = length * parts(image)[n];
        parts(x)[n] += moved;
        parts(correlated_residual)[n] -= explained;
        parts(descent)[n] -= explained + mu * moved;
    }
}

} // namespace

regularized_solver::regularized_solver(const waveform& shape, const samples& pilot)
    : d_matrix(shape),
      d_pilot(pilot),
      d_x(shape.burst_cells()),
      d_correlated_residual(d_x),
      d_descent(d_x),
      d_direction(d_x),
      d_scratch(d_x),
      d_mu(shape.frames_per_burst),
      d_scales(d_mu)
{
}

void regularized_solver::set_received(const antenna_samples& received)
{
    d_residual = received;
    d_product.resize(received.size());
    for (size_t at = 0; at < d_x.size(); at += d_pilot.size()) {
        combine(&d_scratch[at], -1, &d_x[at], -1, d_pilot.data(), d_pilot.size());
    }
    d_matrix.add_product(d_scratch, d_residual);
    d_residual_energy = energy(d_residual);
}

void regularized_solver::correlate_residual()
{
    d_matrix.correlate(d_residual, d_correlated_residual);
}

void regularized_solver::begin(const samples& prior, const std::vector<double>& mu, bool conjugate)
{
    d_conjugate = conjugate;

    for (size_t frame = 0; frame < mu.size(); ++frame) {
        d_scales[frame] = static_cast<float>(1 / (d_matrix.mean_gain(frame) + mu[frame]));
        d_mu[frame] = std::isfinite(mu[frame]) ? static_cast<float>(mu[frame]) : 0;
    }
    d_last_excess = 0;
    d_excess = 0;
    const size_t cells = d_pilot.size();
    for (size_t frame = 0, at = 0; frame < mu.size(); ++frame, at += cells) {
        combine(&d_descent[at], 1, &prior[at], -1, &d_x[at], cells);
        d_excess +=
            d_scales[frame] * combine_and_measure(&d_descent[at], d_mu[frame], &d_descent[at], 1,
                                                  &d_correlated_residual[at], cells);
    }
}

double regularized_solver::step()
{
    constexpr double solved = 1e-20; // far below single precision; keeps 0 / 0 out
    if (!(d_excess > solved)) {
        return 0;
    }
    const size_t cells = d_pilot.size();
    const auto kept =
        static_cast<float>(d_conjugate && d_last_excess > 0 ? d_excess / d_last_excess : 0);
    double curvature = 0;
    double direction_energy = 0;
    for (size_t frame = 0, at = 0; frame < d_mu.size(); ++frame, at += cells) {
        const double own = combine_and_measure(&d_direction[at], kept, &d_direction[at],
                                               d_scales[frame], &d_descent[at], cells);
        curvature += d_mu[frame] * own;
        direction_energy += own;
    }
    for (auto& product : d_product) {
        product.resize(d_residual.front().size());
        set_zero(product.data(), product.size());
    }
    d_matrix.add_product(d_direction, d_product);
    const auto length = static_cast<float>(d_excess / (curvature + energy(d_product)));
    d_residual_energy = 0;
    for (size_t antenna = 0; antenna < d_residual.size(); ++antenna) {
        auto& residual = d_residual[antenna];
        d_residual_energy += combine_and_measure(residual.data(), 1, residual.data(), -length,
                                                 d_product[antenna].data(), residual.size());
    }
    d_matrix.correlate(d_product, d_scratch);
    d_last_excess = std::exchange(d_excess, 0);
    for (size_t frame = 0, at = 0; frame < d_mu.size(); ++frame, at += cells) {
        advance(&d_x[at], &d_correlated_residual[at], &d_descent[at], &d_direction[at],
                &d_scratch[at], length, d_mu[frame], cells);
        d_excess += d_scales[frame] * energy(&d_descent[at], cells);
    }
    return length * length * direction_energy / static_cast<double>(d_x.size());
}

} // namespace gr::otfs_isac::dsp
