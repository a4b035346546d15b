// Positions in closed form.

#include "intersections.h"

namespace gr::otfs_isac::tracking {
namespace {

vector3 cross(const vector3& a, const vector3& b)
{
    return { a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0] };
}

/// x1 x2 + y1 y2 - r1 r2
double hyperbolic_dot(const vector3& a, const vector3& b)
{
    return a[0] * b[0] + a[1] * b[1] - a[2] * b[2];
}

} // namespace

// Put the origin under the anchor, at height h, and let r^2 = |p|^2 + h^2. A node at n and height
// g, with the range L, gives 2 n.p - 2 L r = |n|^2 + g^2 - h^2 - L^2. Two such planes in (x, y, r)
// meet in a line, which cuts that hyperboloid twice.
two_places intersect_ellipses(const vector2& ranges_m, const vector3& anchor_m,
                              const vector3& first_m, const vector3& second_m)
{
    std::array<vector3, 2> normals;
    std::array<double, 2> levels{};
    for (int plane = 0; plane < 2; ++plane) {
        const vector3& node_m = plane == 0 ? first_m : second_m;
        const vector2 offset_m = node_m.head<2>() - anchor_m.head<2>();
        normals[plane] = { offset_m[0], offset_m[1], -ranges_m[plane] };
        levels[plane] = (offset_m.squaredNorm() + square(node_m[2]) - square(anchor_m[2]) -
                         square(ranges_m[plane])) /
                        2;
    }
    const vector3 along = cross(normals[0], normals[1]);
    const vector3 point =
        cross(levels[0] * normals[1] - levels[1] * normals[0], along) / along.squaredNorm();
    const double quadratic = hyperbolic_dot(along, along), linear = hyperbolic_dot(along, point);
    const double discriminant =
        square(linear) - quadratic * (hyperbolic_dot(point, point) + square(anchor_m[2]));
    const double root = std::sqrt(std::max(discriminant, 0.0));
    two_places places;
    for (int side = 0; side < (discriminant > 0 ? 2 : 1); ++side) {
        const vector3 solution = point + ((side == 0 ? root : -root) - linear) / quadratic * along;
        if (solution[2] > 0 && solution[2] < ranges_m.minCoeff()) {
            places[side] = solution.head<2>() + anchor_m.head<2>();
        }
    }
    return places;
}

// The cone's azimuth on the road depends a little on the distance, so the two are solved in turn.
two_places intersect_bearing(double range_m, const vector3& axis, double cosine,
                             const vector3& anchor_m, const vector3& node_m)
{
    constexpr int steps = 6; // of Newton's method, which settles in about four
    const double level = std::max(axis.head<2>().norm(), 1e-9), height_m = node_m[2];
    const vector2 ahead = axis.head<2>() / level, left(-ahead[1], ahead[0]);
    const vector2 from_anchor_m = node_m.head<2>() - anchor_m.head<2>();
    two_places places;
    for (int side = 0; side < 2; ++side) {
        double distance_m = range_m; // too far, which is the side that converges
        double excess_m = 0;
        vector2 direction = ahead;
        for (int step = 0; step < steps; ++step) {
            const double inward_m = std::hypot(distance_m, height_m);
            const double along = std::clamp(
                (cosine * inward_m + axis[2] * height_m) / (level * distance_m), -1.0, 1.0);
            direction = along * ahead + (side == 0 ? -1 : 1) * std::sqrt(1 - square(along)) * left;
            const vector2 point_m = from_anchor_m + distance_m * direction;
            const double outward_m = std::max(std::hypot(point_m.norm(), anchor_m[2]), 1e-9);
            excess_m = inward_m + outward_m - range_m;
            const double slope = distance_m / inward_m + point_m.dot(direction) / outward_m;
            distance_m = std::max(distance_m - excess_m / std::max(slope, 1e-3), 1e-3);
        }
        if (std::abs(excess_m) < 0.5) {
            places[side] = node_m.head<2>() + distance_m * direction;
        }
    }
    return places;
}

} // namespace gr::otfs_isac::tracking
