#pragma once

#include "fitted_path.h"
#include "observation.h"

#include <Eigen/Core>

namespace gr::otfs_isac::dsp {

/// Fits the delays, Doppler shifts and gains of some paths to one observation, all jointly.
///
/// Damped Gauss-Newton moves delay and Doppler, which the antennas share. The gains are solved
/// for at each step, so they drop out of the search (variable projection).
class path_fit
{
public:
    explicit path_fit(size_t max_window);

    /// Starts over with no paths. The observation must outlive the fit's use.
    void start(const observation& seen);

    /// Replaces the paths by the best ones near these.
    void refine(const std::vector<shift>& guesses);

    const std::vector<shift>& shifts() const { return d_shifts; }
    const antenna_samples& residual() const { return d_residual; }
    double residual_energy() const { return d_residual_energy; }
    double noise_power() const { return d_seen->noise_power(d_residual_energy, d_shifts.size()); }

    /// For each path, how much the residual would grow without it, the others held in place.
    Eigen::VectorXd explained_energies() const;

    /// The paths with their covariances, from the Fisher information of the joint fit.
    fitted_paths result() const;

private:
    /// A path's echo, and its derivatives by delay and by Doppler, each per bin.
    struct basis {
        bool valid = false;
        shift at;
        std::array<samples, 3> columns;
    };

    void update_bases();
    void fit_gains();
    double cost() const { return d_residual_energy + d_ridge * d_gains.squaredNorm(); }
    Eigen::MatrixXcd echo_gram() const;
    Eigen::MatrixXcd echo_slope_gram() const;
    Eigen::MatrixXd information() const;
    Eigen::VectorXd gradient() const;
    bool finish_linearly(const Eigen::VectorXd& step_bins);
    void move(const Eigen::VectorXd& step_bins);

    const observation* d_seen = nullptr;
    path_operator d_operator;
    std::vector<shift> d_shifts;
    std::vector<basis> d_bases;
    Eigen::MatrixXcd d_gram;        ///< of all columns, three per path
    Eigen::MatrixXcd d_projections; ///< of each antenna's samples on each echo
    Eigen::MatrixXcd d_gains;       ///< path by antenna, with zero phase mid-window
    antenna_samples d_residual;
    double d_received_energy = 0;
    double d_residual_energy = 0;
    double d_ridge = 0;
};

} // namespace gr::otfs_isac::dsp
