// One track's iterated extended Kalman filter (EKF), in information form.
//
// With P the prior covariance, and H and W a node's Jacobian and weight, the posterior information
// is P^-1 + the sum of H' W H. Taking one node's term back out gives what the prior and the other
// nodes expect of that node. Only position and velocity are measured, so the fit has four
// dimensions, and the rest of the state follows by regression.

#pragma once

#include "bodies.h"

namespace gr::otfs_isac::tracking {

/// What the prior and the other nodes expect one node to hear of a track's middle.
struct expectation {
    vector2 value;
    matrix2 covariance;
    vector4 step; ///< its position and velocity, from the point of linearization
    matrix4 state_covariance;
    matrix2 of_site; ///< the part of `covariance` that the site's errors give
};

class track_fit
{
public:
    /// The arguments must outlive the fit.
    track_fit(const track& prior, const body_model& bodies, const site& site);

    /// For a newborn track: starts at the state that it was found at, from `measured`.
    void seed(const vector4& state, std::vector<measurement> measured);

    /// Fits these measurements, one for each node, linearized about the present posterior.
    void take(std::vector<measurement> measured);

    const track& prior() const { return *d_prior; }
    const vector4& around() const { return d_around; }
    const std::vector<echo>& echoes() const { return d_echoes; }
    bool is_newborn() const { return d_is_newborn; }
    bool is_measured() const { return !d_measured.empty(); }

    /// Writes one expectation for each node. The product of the nodes' likelihoods under those
    /// counts each node's information several times. So this returns the track's prior log odds,
    /// corrected for that by Laplace's approximation.
    double expect(expectation* by_node) const;

    /// Whether the last step was small beside the posterior's deviations.
    bool has_settled() const;

    /// Whether one step leaves no outlier, and is short enough to be taken as linear.
    bool fits_at_once() const;

    track posterior() const;

    /// Adds a share of the log-likelihood's curvature and gradient in the site's errors, with the
    /// track's state marginalized out.
    void add_site_evidence(double share, Eigen::MatrixXd& curvature,
                           Eigen::VectorXd& gradient) const;

private:
    using site_columns = Eigen::Matrix<double, 4, Eigen::Dynamic>;

    /// One node's term of the normal equations.
    struct node_term {
        matrix4 information;
        vector4 gradient;
    };

    void linearize();
    void solve();
    vector4 correction() const { return d_around + d_step - d_prior->mean.head<4>(); }
    vector2 weighted_residual(int node) const;

    const track* d_prior;
    const body_model* d_bodies;
    const site* d_site;
    inverse4 d_prior_information;
    bool d_is_newborn = false;
    vector4 d_around;
    std::vector<echo> d_echoes;
    std::vector<measurement> d_measured;
    std::vector<node_term> d_terms;
    node_term d_total;
    site_columns d_site_gradient; ///< how `d_total.gradient` changes with the site's errors
    inverse4 d_covariance;
    vector4 d_step;
};

} // namespace gr::otfs_isac::tracking
