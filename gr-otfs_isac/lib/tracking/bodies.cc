// Where a vehicle's echoes fall, how strong they are, and which of its ends are hidden.

#include "bodies.h"

#include <numeric>

namespace gr::otfs_isac::tracking {
namespace {

// The weights are round values, chosen on ray-traced and on emulated streets.
constexpr std::array<echo_term, 3> point_terms{ {
    { 0, 0, 0.0, 0.994, 0.994, 0.40 / 0.994 },
    { 0, 0, 0.1, 0.003, 0.003, 0.35 / 0.003 },
    { 0, 0, 0.3, 0.003, 0.003, 0.25 / 0.003 },
} };
constexpr std::array<echo_term, max_terms> body_terms{ {
    { +0.48, 0.06, 0.00, 0.16, 0.20, 0.5 },
    { -0.48, 0.06, 0.00, 0.16, 0.20, 0.5 },
    { 0.0, 0.06, 0.00, 0.01, 0.25, 0.5 },
    { 0.0, 0.26, 0.00, 0.48, 0.15, 0.5 },
    { 0.0, 0.33, 0.05, 0.14, 0.14, 2.5 },
    { 0.0, 0.33, 0.30, 0.06, 0.06, 4.2 },
} };
// Nodes on poles look over a car to its far end. A bus hides its own far end, and its near end is
// a wall. So each end's weight changes by this share when the bus points straight at the nodes.
constexpr double facing_share = 0.4;

// The scatter of an echo, from its height, the road's reflection and the vehicle's turning
constexpr double echo_deviation_m = 0.4, echo_deviation_mps = 0.2;
constexpr double bus_height_deviation_m = 0.6; // from its bumpers to its roof
// Near a baseline all vehicles, and the direct path, crowd into a few resolution cells, and the
// paths found there are blends. This is their extra deviation on the baseline itself.
constexpr double baseline_range_bins = 0.5, baseline_rate_bins = 0.3;
constexpr double no_extra_echoes = 1e-30; // keeps the association's formulas finite for points
constexpr double max_extra_echoes = 4;    // a vehicle has few strong echoes, however long it is

constexpr double strength_spread_db = 6;   // of cars' scattering points, over their aspects
constexpr double bus_allowance_db = 8;     // a bus's far end is this much weaker than its near one
constexpr double weak_vehicle_odds = 0.03; // a bicycle, or a vehicle that is partly hidden

constexpr double shadowed_probability = 0.9; // that an end right behind a vehicle gives no echo

/// How far a roof is above the echoes: from a 5 m car's to a 10 m bus's.
double roof_m(double length_m) { return 0.8 + 1.4 * tallness(length_m); }

} // namespace

body_model::body_model(const vector2& resolution, bool are_points)
    : d_resolution(resolution[0], resolution[1]),
      d_are_points(are_points)
{
    if (are_points) {
        d_terms.assign(point_terms.begin(), point_terms.end());
    } else {
        d_terms.assign(body_terms.begin(), body_terms.end());
    }
}

echo body_model::echo_of(const track& body, const vector4& state, const site& site, int node) const
{
    echo result{ site.observe(state, node, rise_m(body)),
                 { vector2::Zero(), matrix2::Zero() },
                 no_extra_echoes };
    if (d_are_points) {
        return result;
    }
    static_cast<echo_shape&>(result) = shape_of(body, result.jacobian, result.upward);
    const double across = result.jacobian.topLeftCorner<1, 2>().dot(body.leftward());
    const double half_depth_m =
        (std::abs(result.along[0]) * body.length_m + std::abs(across) * body.width_m) / 2;
    result.value[0] -= site.near_side_share * half_depth_m;
    result.slopes(0, errors_per_node - 1) = -half_depth_m;
    result.poisson_mean = std::min(0.5 + 2 * half_depth_m / d_resolution[0], max_extra_echoes);
    return result;
}

echo_shape body_model::shape_of(const track& body, const matrix24& jacobian,
                                const vector2& upward) const
{
    const vector2 along = jacobian.leftCols<2>() * body.forward;
    const vector2 across = jacobian.leftCols<2>() * body.leftward();
    // The gradient of the bistatic range falls from 2, far from the baseline, to 0 on it.
    const double crowding = square(1 - vector2(along[0], across[0]).norm() / 2);
    const vector2 blend(baseline_range_bins * d_resolution[0],
                        baseline_rate_bins * d_resolution[1]);
    return { along, across_variance_m2(body) * outer(across) +
                        outer(bus_height_deviation_m * tallness(body.length_m) * upward) +
                        covariance_of({ echo_deviation_m, echo_deviation_mps }) +
                        covariance_of(crowding * blend) };
}

term_weights body_model::weights(const echo& echo, double overlap, const vector2& visible) const
{
    // Driving straight at both nodes shortens the bistatic range by 2 m for each metre.
    const double front_facing = -echo.along[0] / 2;
    term_weights result{};
    for (size_t term = 0; term < d_terms.size(); ++term) {
        const echo_term& shape = d_terms[term];
        double factor = 1 + overlap * (shape.overlap_factor - 1), facing = 0;
        if (shape.place != 0) {
            factor *= visible[shape.place < 0];
            facing = shape.place > 0 ? front_facing : -front_facing;
        }
        result.of_car[term] = factor * shape.weight_of_car;
        result.of_bus[term] = factor * shape.weight_of_bus * (1 + facing_share * facing);
    }
    for (per_term* weights : { &result.of_car, &result.of_bus }) {
        const double total = std::accumulate(weights->begin(), weights->end(), 0.0);
        for (double& weight : *weights) {
            weight /= total;
        }
    }
    return result;
}

double strength_likelihood(double shortfall_db, double length_m)
{
    shortfall_db -= bus_allowance_db * tallness(length_m);
    const double deviations = shortfall_db / strength_spread_db - 0.5;
    if (!(deviations > 0)) {
        return 1;
    }
    return weak_vehicle_odds + (1 - weak_vehicle_odds) * std::exp(-square(deviations) / 2);
}

vector2 visible_ends(const obstacle& body, const vector2& forward,
                     const std::vector<obstacle>& others, const vector3& node_m)
{
    const vector2 offset_m = node_m.head<2>() - body.place_m;
    const double distance_m = offset_m.norm();
    const vector2 toward = distance_m > 0 ? vector2(offset_m / distance_m) : vector2(1, 0);
    double covered = 0;
    for (const obstacle& other : others) {
        const vector2 apart_m = other.place_m - body.place_m;
        const double ahead_m = apart_m.dot(toward);
        const double aside = (toward[0] * apart_m[1] - toward[1] * apart_m[0]) / other.width_m;
        if (ahead_m <= 0 || std::abs(aside) > 2.5) {
            continue;
        }
        const double height_m = roof_m(other.length_m);
        const double shadow_m = distance_m * height_m / std::max(node_m[2], height_m);
        if (ahead_m < shadow_m + (body.length_m + other.length_m) / 2) {
            covered = std::max(covered, std::exp(-square(square(aside))));
        }
    }
    const double facing = forward.dot(toward), hidden = shadowed_probability * covered;
    return { 1 - hidden * std::max(facing, 0.0), 1 - hidden * std::max(-facing, 0.0) };
}

} // namespace gr::otfs_isac::tracking
