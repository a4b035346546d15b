#pragma once

#include "block_correlator.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// Fits the delays, Doppler shifts and gains of some paths, all jointly.
///
/// The fit starts from a base: paths that were subtracted exactly, sample by sample, and the
/// correlations of what that left. It only models the change from the base, so its
/// approximations vanish as the base gets better.
///
/// Damped Gauss-Newton moves delay and Doppler, which the antennas share. The gains are solved
/// for at each step, so they drop out of the search (variable projection).
class path_fit
{
public:
    /// The correlator holds the residual of `base` and must outlive the fit.
    path_fit(const block_correlator& correlator, const fitted_paths& base);

    /// Replaces the paths by the best ones near these.
    void refine(const std::vector<shift>& guesses);

    const std::vector<shift>& shifts() const { return d_now.shifts; }

    /// How much less energy the paths leave unexplained than the base did.
    double improvement() const { return d_now.improvement; }

    /// The energy of the difference between the paths' echoes and the base's.
    double change() const { return d_now.change; }

    /// For each path, how much the residual would grow without it, the others held in place.
    Eigen::VectorXd explained_energies() const;

    /// The paths with their covariances, from the Fisher information of the joint fit.
    fitted_paths result(double noise_power) const;

private:
    /// The best gains for some shifts. Matrices have three columns per path, as the correlator's.
    struct state {
        std::vector<shift> shifts;
        Eigen::MatrixXcd gram;
        Eigen::MatrixXcd inverse_echo_gram;
        Eigen::MatrixXcd gains; ///< path by antenna, of echoes with unit energy
        Eigen::VectorXd gradient;
        double improvement = 0;
        double change = 0;
    };

    state evaluate(const std::vector<shift>& shifts) const;
    std::vector<shift> moved(const Eigen::VectorXd& step_bins) const;
    Eigen::MatrixXd information(double noise_power) const;
    double merit(const state& fit) const
    {
        return fit.improvement - d_ridge * fit.gains.squaredNorm();
    }
    std::complex<double> to_unit_echo(shift at) const;

    const block_correlator* d_correlator;
    double d_noise_power;
    double d_ridge;
    std::vector<shift> d_base_shifts;
    Eigen::MatrixXcd d_base_gains;
    double d_base_energy = 0;
    double d_base_on_residual = 0; ///< the real part of their inner product
    state d_now;
};

} // namespace gr::otfs_isac::dsp
