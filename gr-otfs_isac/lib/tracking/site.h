// How a vehicle's state shows at each node, given the estimated errors of the site.
//
// With u_i the unit vector from node i to the vehicle, and the anchor as node 0, the bistatic range
// is the sum of the two legs, and its rate is (u_0 + u_i) . v. The errors are in one vector: each
// node's range bias, each node's x and y, and the share of a body's depth by which its echoes lie
// toward the nodes.

#pragma once

#include "scan.h"

#include <array>

namespace gr::otfs_isac::tracking {

/// Only so many errors move one node's echo: its bias, the anchor's x and y, its own, and the last.
constexpr int errors_per_node = 6;
using site_slopes = Eigen::Matrix<double, 2, errors_per_node>;

/// The way from one node to a vehicle.
struct leg {
    vector2 value;      ///< its slant range and the rate of that
    vector2 direction;  ///< the level part of the unit vector
    vector2 rate_slope; ///< of the rate, in x and y
    vector2 upward;     ///< how `value` changes for each metre that the echo lies higher

    /// `node_m` has its height above a car's echoes, and this echo lies `rise_m` higher than those.
    leg(const vector4& state, const vector3& node_m, double rise_m = 0)
    {
        constexpr double min_range_m = 1e-3; // keeps the direction finite right at a node
        const vector2 offset_m = state.head<2>() - node_m.head<2>();
        value[0] =
            std::max(std::sqrt(offset_m.squaredNorm() + square(node_m[2] - rise_m)), min_range_m);
        const double inverse = 1 / value[0];
        direction = offset_m * inverse;
        value[1] = direction.dot(state.tail<2>());
        rate_slope = (state.tail<2>() - value[1] * direction) * inverse;
        upward = (node_m[2] - rise_m) * inverse * vector2(-1, value[1] * inverse);
    }

    /// Of `value`, in position and velocity.
    matrix24 jacobian() const
    {
        matrix24 slopes;
        slopes << direction[0], direction[1], 0, 0, rate_slope[0], rate_slope[1], direction[0],
            direction[1];
        return slopes;
    }
};

struct observation {
    vector2 value;     ///< bistatic range and range rate
    matrix24 jacobian; ///< in position and velocity
    site_slopes slopes;
    double legs_m2; ///< the product of the two legs' lengths, for the radar equation
    vector2 upward; ///< as of a `leg`
};

struct site {
    std::vector<vector3> nodes_m;        ///< where they are believed to be
    std::vector<double> baselines_m;     ///< as surveyed: the bistatic range of each direct path
    std::vector<double> range_offsets_m; ///< what the errors add to all of a node's ranges
    Eigen::MatrixXd offset_jacobian;     ///< of those, node by error
    double near_side_share;
    Eigen::MatrixXd covariance;
    Eigen::MatrixXd likeliest_covariance; ///< under the likeliest term of the prior alone
    double other_terms_probability;

    int nodes() const { return static_cast<int>(nodes_m.size()); }

    /// The places in the vector of errors that the columns of a node's `site_slopes` stand for.
    std::array<int, errors_per_node> errors_of(int node) const
    {
        const int count = nodes();
        return { node, count, count + 1, count + 2 * node, count + 2 * node + 1, 3 * count };
    }

    observation observe(const vector4& state, int node, double rise_m = 0) const
    {
        const leg outward(state, nodes_m[0], rise_m), inward(state, nodes_m[node], rise_m);
        observation seen{ outward.value + inward.value, outward.jacobian() + inward.jacobian(),
                          site_slopes::Zero(), outward.value[0] * inward.value[0],
                          outward.upward + inward.upward };
        seen.value[0] += range_offsets_m[node];
        // Moving a node is moving the vehicle the other way, for that node's leg alone.
        seen.slopes.middleCols<2>(1) = -outward.jacobian().leftCols<2>();
        seen.slopes.middleCols<2>(3) = -inward.jacobian().leftCols<2>();
        const auto errors = errors_of(node);
        for (int column = 0; column < errors_per_node; ++column) {
            seen.slopes(0, column) += offset_jacobian(node, errors[column]);
        }
        return seen;
    }
};

/// A path's bearing as a linear measurement of x and y, about some position. An array measures the
/// cosine a . u, where a is an axis that the report gives and u points toward the echo.
struct linear_bearing {
    double innovation; ///< measured less expected cosine
    vector2 gradient;
    double variance;
    double value; ///< what `gradient` times the position was measured to be

    linear_bearing() = default;

    linear_bearing(const heard_path& path, bool is_line, const vector2& around_m,
                   const vector3& node_m)
    {
        constexpr double unstated_deviation = 0.003; // a calibration or aim 0.2 degrees off
        const vector3 offset_m = vector3(around_m[0], around_m[1], 0) - node_m;
        const double inverse_range = 1 / std::max(offset_m.norm(), 1e-3);
        const vector3 direction = offset_m * inverse_range, &axis = path.bearing_axis;
        const double cosine = axis.dot(direction);
        gradient = (axis - cosine * direction).head<2>() * inverse_range;
        // Any array but a line tells front from back: its source is to the right of the axis.
        const bool is_behind = !is_line && axis[0] * direction[1] > axis[1] * direction[0];
        innovation = is_behind ? 2.0 : path.bearing_cosine - cosine;
        variance = path.bearing_variance + square(unstated_deviation);
        value = innovation + gradient.dot(around_m);
    }
};

} // namespace gr::otfs_isac::tracking
