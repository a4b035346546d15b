// The joint maximum-likelihood fit of some paths' delays, Doppler shifts and gains. It minimizes
//
//   |received - sum of gain x echo(delay, doppler)|^2 / noise power + NIS / 2
//
// by damped Gauss-Newton on delay and Doppler, which the antennas share. The gains are solved for
// at each step (variable projection). NIS is the normalized innovation squared of the paths that
// tracks expect: their predictions are priors, which keeps overlapping echoes apart.
//
// The fit starts from a base: paths that were subtracted from the samples, and the correlations of
// the residual. It models only the change from the base, so its approximations vanish as that
// improves.

#pragma once

#include "batch_correlator.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

class path_fit
{
public:
    /// The correlator holds the residual of `base` and must outlive the fit.
    path_fit(const batch_correlator& correlator, const fitted_paths& base,
             const std::vector<expected_path>& expected);

    /// Replaces the paths by the best ones near these.
    void refine(const std::vector<guess>& guesses);

    /// Replaces the paths by these, and fits their gains alone.
    void place(std::vector<guess> guesses);

    const std::vector<guess>& paths() const { return d_now.paths; }

    /// A path's NIS: its squared distance from its prediction, in standard deviations.
    double nis(const guess& path) const;

    /// The improvement, less what the priors hold against the paths.
    double merit() const { return merit(d_now); }

    /// How much less energy the paths leave unexplained than the base did.
    double improvement() const { return d_now.improvement; }

    /// The energy of the difference between the paths' echoes and the base's.
    double change() const { return d_now.change; }

    /// The energy that a further path at this place would explain, the others held as they are.
    double energy_left_at(shift at) const;

    /// For each path, how much the residual would grow without it, the others held in place.
    Eigen::VectorXd explained_energies() const;

    /// The merit lost without a path, if only its neighbours make up for it.
    double local_loss_without(size_t spare) const;

    /// The paths with their covariances, from the Fisher information of the joint fit.
    fitted_paths result(double noise_power, bool with_gain_covariances = false) const;

private:
    /// The best gains for some shifts. Matrices have three columns per path, as the correlator's.
    struct state {
        std::vector<guess> paths;
        Eigen::MatrixXcd gram;
        Eigen::MatrixXcd inverse_echo_gram;
        Eigen::MatrixXcd gains; ///< path by antenna, of echoes with unit energy
        Eigen::VectorXd gradient;
        Eigen::MatrixXd curvature; ///< of the samples alone, without the priors
        double improvement = 0;
        double change = 0;
        double nis = 0;
    };

    /// An expected path in bins.
    struct prior {
        Eigen::Vector2d mean;
        Eigen::Matrix2d information;
    };

    Eigen::Vector2d in_bins(shift at) const;
    state evaluate(const std::vector<guess>& guesses) const;
    std::vector<guess> moved(const Eigen::VectorXd& step_bins) const;
    static Eigen::MatrixXd curvature_of(const state& fit);
    bool is_nearly_linear(const Eigen::VectorXd& step_bins) const;
    void take_unchecked(const Eigen::VectorXd& step_bins, const Eigen::MatrixXd& curvature);
    Eigen::MatrixXd information(double noise_power) const;
    void add_gain_covariances(fitted_paths& found, const Eigen::MatrixXd& covariance_bins) const;
    double merit(const state& fit) const
    {
        return fit.improvement - d_ridge * fit.gains.squaredNorm() - d_noise_power * fit.nis / 2;
    }
    std::complex<double> to_unit_echo(shift at) const;

    const batch_correlator* d_correlator;
    double d_noise_power;
    double d_ridge;
    std::vector<prior> d_priors;
    std::vector<shift> d_base_shifts;
    Eigen::MatrixXcd d_base_gains;
    Eigen::MatrixXcd d_base_projections; ///< of the residual on their columns
    double d_base_energy = 0;
    double d_base_on_residual = 0; ///< the real part of their inner product
    state d_now;
};

} // namespace gr::otfs_isac::dsp
