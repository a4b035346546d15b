// Regularized least squares by conjugate gradients, or by steepest descent. With mu the noise power
// over the symbols' variance, the minimum is the linear minimum mean square error (LMMSE) estimate.

#pragma once

#include "channel_matrix.h"

namespace gr::otfs_isac::dsp {

/// Minimizes |y - H (pilot + x)|^2 + the sum over the frames of mu |x - prior|^2, step by step.
/// It keeps x from one solve to the next, so a changed prior or channel costs few steps.
class regularized_solver
{
public:
    /// `pilot` is one frame's grid.
    regularized_solver(const waveform& shape, const samples& pilot);

    channel_matrix& matrix() { return d_matrix; }
    const channel_matrix& matrix() const { return d_matrix; }

    /// Computes the residual y - H (pilot + x). Call it after any change of the paths, of y, or of
    /// x from outside, and then correlate_residual().
    void set_received(const antenna_samples& received);
    void correlate_residual();

    /// Begins a solve. A frame whose mu is infinite keeps its x.
    void begin(const samples& prior, const std::vector<double>& mu, bool conjugate);

    /// Moves x to the minimum along the next direction, and returns the step's mean square.
    double step();

    /// About how far the cost is above its minimum.
    double excess() const { return d_excess; }

    samples& x() { return d_x; }
    const antenna_samples& residual() const { return d_residual; }
    const samples& correlated_residual() const { return d_correlated_residual; } ///< H^H residual
    double residual_energy() const { return d_residual_energy; }

private:
    channel_matrix d_matrix;
    samples d_pilot;
    samples d_x;
    samples d_correlated_residual;
    samples d_descent; ///< minus half the cost's gradient
    samples d_direction;
    samples d_scratch;
    antenna_samples d_residual;
    antenna_samples d_product;
    std::vector<float> d_mu;
    std::vector<float> d_scales; ///< of each frame's descent, as a preconditioner
    bool d_conjugate = true;
    double d_residual_energy = 0;
    double d_excess = 0;
    double d_last_excess = 0; ///< zero before the first step
};

} // namespace gr::otfs_isac::dsp
