// One vehicle's track, as far as its association and its filter need it.

#pragma once

#include "gaussian.h"

#include <vector>

namespace gr::otfs_isac::tracking {

/// What one node says of one track, in information form: a value z with the covariance R is kept
/// as R^-1 and R^-1 z. Several paths then simply add, and a node without a path has zeros.
struct measurement {
    matrix2 weight = matrix2::Zero(); ///< of bistatic range and range rate
    vector2 weighted_value = vector2::Zero();
    matrix2 place_weight = matrix2::Zero(); ///< of x and y, from bearings
    vector2 weighted_place = vector2::Zero();
    matrix4 state_weight = matrix4::Zero(); ///< of position and velocity, from echoes off walls
    vector4 weighted_state = vector4::Zero();
};

struct track {
    Eigen::Matrix<double, 6, 1> mean;       ///< x, y, vx, vy, and the motion model's own two
    Eigen::Matrix<double, 6, 6> covariance; ///< if the site's errors are as estimated
    Eigen::Matrix<double, 6, Eigen::Dynamic> site_jacobian; ///< how the mean moves with those
    vector2 forward;                                        ///< the unit vector of its heading
    double length_m, width_m;
    double log_odds;                   ///< that the vehicle is there
    int identity;                      ///< 0 until it is confirmed
    std::vector<double> heard;         ///< the probability that each node last had a path of it
    std::vector<measurement> measured; ///< what each node had then

    bool is_confirmed() const { return identity != 0; }
    vector2 leftward() const { return { -forward[1], forward[0] }; }
};

} // namespace gr::otfs_isac::tracking
