// One track's iterated extended Kalman filter.

#include "track_fit.h"

namespace gr::otfs_isac::tracking {
namespace {

// In squared standard deviations: of a step, of a path's residual, and of the error of linearizing
constexpr double settled_step = 0.3, outlier_residual = 9, linear_enough = 0.1;

using site_columns = Eigen::Matrix<double, 4, Eigen::Dynamic>;

/// The covariance that the site's errors give an echo which moves with them as A C + B T. C is the
/// node's own few slopes, and T is the track's, so the large products are done once for a track.
class site_uncertainty
{
public:
    site_uncertainty(const site_columns& of_track, const Eigen::MatrixXd& covariance)
        : d_covariance(covariance),
          d_cross(4, of_track.cols())
    {
        d_of_track.setZero();
        for (Eigen::Index error = 0; error < of_track.cols(); ++error) {
            vector4 sum = vector4::Zero();
            for (Eigen::Index other = 0; other < of_track.cols(); ++other) {
                sum += of_track.col(other) * covariance(other, error);
            }
            d_cross.col(error) = sum;
            d_of_track.noalias() += sum * of_track.col(error).transpose();
        }
    }

    matrix2 of(const site_slopes& own, const std::array<int, errors_per_node>& errors,
               const matrix24& through_track) const
    {
        matrix2 result = through_track * d_of_track * through_track.transpose();
        for (int column = 0; column < errors_per_node; ++column) {
            vector2 weighted = 2 * through_track * d_cross.col(errors[column]);
            for (int other = 0; other < errors_per_node; ++other) {
                weighted += own.col(other) * d_covariance(errors[other], errors[column]);
            }
            result.noalias() += weighted * own.col(column).transpose();
        }
        return (result + result.transpose()) / 2;
    }

private:
    const Eigen::MatrixXd& d_covariance;
    site_columns d_cross;
    matrix4 d_of_track;
};

} // namespace

track_fit::track_fit(const track& prior, const body_model& bodies, const site& site)
    : d_prior(&prior),
      d_bodies(&bodies),
      d_site(&site),
      d_prior_information(inverted(matrix4(prior.covariance.topLeftCorner<4, 4>()))),
      d_around(prior.mean.head<4>()),
      d_echoes(site.nodes()),
      d_terms(site.nodes())
{
    linearize();
}

void track_fit::seed(const vector4& state, std::vector<measurement> measured)
{
    d_is_newborn = true;
    d_around = state;
    d_measured = std::move(measured);
    linearize();
    solve();
}

void track_fit::take(std::vector<measurement> measured)
{
    if (is_measured()) {
        d_around += d_step;
        linearize();
    }
    d_measured = std::move(measured);
    solve();
}

void track_fit::linearize()
{
    for (int node = 0; node < d_site->nodes(); ++node) {
        d_echoes[node] = d_bodies->echo_of(*d_prior, d_around, *d_site, node);
    }
}

void track_fit::solve()
{
    const matrix4& prior_information = d_prior_information.matrix;
    d_total = { prior_information, prior_information * (d_prior->mean.head<4>() - d_around) };
    d_site_gradient = prior_information.lazyProduct(d_prior->site_jacobian.topRows<4>());
    for (int node = 0; node < d_site->nodes(); ++node) {
        const echo& echo = d_echoes[node];
        const measurement& measured = d_measured[node];
        const Eigen::Matrix<double, 4, 2> weighted = echo.jacobian.transpose() * measured.weight;
        node_term& term = d_terms[node];
        term.information = weighted * echo.jacobian + measured.state_weight;
        term.information.topLeftCorner<2, 2>() += measured.place_weight;
        term.gradient = echo.jacobian.transpose() * measured.weighted_value - weighted * echo.value;
        term.gradient.head<2>() +=
            measured.weighted_place - measured.place_weight * d_around.head<2>();
        term.gradient += measured.weighted_state - measured.state_weight * d_around;
        d_total.information += term.information;
        d_total.gradient += term.gradient;
        const auto errors = d_site->errors_of(node);
        for (int column = 0; column < errors_per_node; ++column) {
            d_site_gradient.col(errors[column]) -= weighted * echo.slopes.col(column);
        }
    }
    d_covariance = inverted(d_total.information);
    d_step = d_covariance.matrix * d_total.gradient;
}

double track_fit::expect(expectation* by_node) const
{
    const site_uncertainty of_site(
        is_measured() ? d_site_gradient : site_columns(d_prior->site_jacobian.topRows<4>()),
        d_is_newborn ? d_site->likeliest_covariance : d_site->covariance);
    double regained = 0;
    for (int node = 0; node < d_site->nodes(); ++node) {
        const echo& echo = d_echoes[node];
        matrix4 covariance = d_prior->covariance.topLeftCorner<4, 4>();
        vector4 step = vector4::Zero();
        site_slopes own = echo.slopes;
        if (d_is_newborn) { // it has no prior to speak of, and its other nodes alone say too little
            covariance = d_covariance.matrix;
            step = d_step;
        } else if (is_measured()) {
            const inverse4 others =
                inverted(matrix4(d_total.information - d_terms[node].information));
            covariance = others.matrix;
            step = covariance * (d_total.gradient - d_terms[node].gradient);
            regained += std::log(others.determinant / d_covariance.determinant);
        }
        const matrix24 gain = echo.jacobian * covariance;
        const matrix2 of_state = gain * echo.jacobian.transpose();
        if (is_measured() && !d_is_newborn) { // takes this node back out of `d_site_gradient`
            own += of_state * d_measured[node].weight * echo.slopes;
        }
        const matrix2 of_errors =
            of_site.of(own, d_site->errors_of(node), is_measured() ? gain : echo.jacobian);
        by_node[node] = { echo.value + echo.jacobian * step, of_state + of_errors, step, covariance,
                          of_errors };
    }
    if (!is_measured()) {
        return d_prior->log_odds;
    }
    const vector4 moved = correction();
    const double shrinkage = std::log(d_covariance.determinant * d_prior_information.determinant);
    return d_prior->log_odds +
           (shrinkage + regained - moved.dot(d_prior_information.matrix * moved)) / 2;
}

bool track_fit::has_settled() const { return d_step.dot(d_total.gradient) < settled_step; }

vector2 track_fit::weighted_residual(int node) const
{
    const echo& echo = d_echoes[node];
    return d_measured[node].weighted_value -
           d_measured[node].weight * (echo.value + echo.jacobian * d_step);
}

bool track_fit::fits_at_once() const
{
    for (int node = 0; node < d_site->nodes(); ++node) {
        const vector2 weights = d_measured[node].weight.diagonal();
        const vector2 squared =
            weighted_residual(node).array().square() / (weights.array() + 1e-30);
        // A step d across a leg of length r lengthens it by d^2 / 2r.
        const double curvature_m =
            d_step.head<2>().squaredNorm() / leg(d_around, d_site->nodes_m[node]).value[0];
        if (!(squared.maxCoeff() < outlier_residual &&
              square(curvature_m) * weights[0] < linear_enough)) {
            return false;
        }
    }
    return true;
}

track track_fit::posterior() const
{
    track result = *d_prior;
    const Eigen::Matrix<double, 6, 4> regression =
        d_prior->covariance.leftCols<4>() * d_prior_information.matrix;
    const Eigen::Matrix<double, 6, 6> covariance =
        d_prior->covariance +
        regression * (d_covariance.matrix - d_prior->covariance.topLeftCorner<4, 4>()) *
            regression.transpose();
    result.mean += regression * correction();
    result.covariance = (covariance + covariance.transpose()) / 2;
    for (Eigen::Index error = 0; error < d_site_gradient.cols(); ++error) {
        const vector4 change = d_covariance.matrix * d_site_gradient.col(error) -
                               d_prior->site_jacobian.col(error).head<4>();
        result.site_jacobian.col(error) += regression * change;
    }
    result.measured = d_measured;
    return result;
}

void track_fit::add_site_evidence(double share, Eigen::MatrixXd& curvature,
                                  Eigen::VectorXd& gradient) const
{
    // The curvature is that of the prior's and the nodes' errors with the state held still, less
    // what the state takes up by moving with the site.
    const site_columns of_state = d_covariance.matrix.lazyProduct(d_site_gradient);
    const site_columns of_prior = d_prior->site_jacobian.topRows<4>();
    const site_columns weighted_prior = d_prior_information.matrix.lazyProduct(of_prior);
    const vector4 moved = correction();
    for (Eigen::Index error = 0; error < gradient.size(); ++error) {
        gradient[error] += share * weighted_prior.col(error).dot(moved);
        for (Eigen::Index other = 0; other < gradient.size(); ++other) {
            curvature(other, error) +=
                share * (of_prior.col(other).dot(weighted_prior.col(error)) -
                         d_site_gradient.col(other).dot(of_state.col(error)));
        }
    }
    for (int node = 0; node < d_site->nodes(); ++node) {
        const site_slopes& slopes = d_echoes[node].slopes;
        const site_slopes weighted = share * d_measured[node].weight * slopes;
        const vector2 residual = weighted_residual(node);
        const auto errors = d_site->errors_of(node);
        for (int column = 0; column < errors_per_node; ++column) {
            gradient[errors[column]] += share * slopes.col(column).dot(residual);
            for (int other = 0; other < errors_per_node; ++other) {
                curvature(errors[other], errors[column]) +=
                    slopes.col(other).dot(weighted.col(column));
            }
        }
    }
}

} // namespace gr::otfs_isac::tracking
