// Adaptive combining of the antennas, by spatial whitening.
//
// With R the covariance of interference and noise between the antennas, the best weights for a
// path with gains h are R^-1 h. Scaled to pass h unchanged they are the minimum variance
// distortionless response (MVDR), and scaled for the least error they are MMSE. As R^-1 h =
// W^H (W h) with W = R^-1/2, both are maximum-ratio combining (MRC) of the whitened signals. So the
// samples are multiplied by W once, and the estimator and the equalizer work as in white noise.
//
// R is measured on the residual that the paths leave, so that no echo is taken for interference.

#pragma once

#include "core/observation.h"
#include "core/shift.h"

#include <Eigen/Core>

namespace gr::otfs_isac::dsp {

class spatial_whitener
{
public:
    /// How often a burst is worked on at most: from a guess of R, then from its residuals.
    static constexpr int max_passes = 4;

    /// Guesses R for a new burst: the last one's, and whatever has appeared since.
    void begin(const observation& raw);

    /// The noise that interference does not reach keeps its power in the scale of the stream.
    void whiten(const observation& raw, observation& whitened) const;

    /// Measures R on what a fit leaves of the whitened signals. True if W has changed, so that the
    /// fit must be made again.
    bool adapt(const antenna_samples& residual);

    /// W and its inverse.
    const Eigen::MatrixXcd& whitening() const { return d_whitening; }
    const Eigen::MatrixXcd& colouring() const { return d_colouring; }

private:
    void set_covariance(const Eigen::MatrixXcd& covariance);

    Eigen::MatrixXcd d_total; ///< the covariance of all that the last burst held
    Eigen::MatrixXcd d_whitening;
    Eigen::MatrixXcd d_colouring;
    double d_noise_power = 0; ///< in the scale of the stream
};

/// out = weights x signals, sample by sample.
antenna_samples mixed(const Eigen::MatrixXcd& weights, const antenna_samples& signals);

/// The gains that a path has after these weights.
std::vector<std::complex<double>> mixed_gains(const Eigen::MatrixXcd& weights,
                                              const std::vector<std::complex<double>>& gains);

/// The one beam that gathers the most of these paths' power. They get their gains in that beam.
antenna_samples strongest_beam(const antenna_samples& signals, std::vector<echo>& paths);

} // namespace gr::otfs_isac::dsp
