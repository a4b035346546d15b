// The tracker's geometry, against places and shadows worked out from their definitions.

#include "tracking/bodies.h"
#include "tracking/intersections.h"

#include <boost/test/unit_test.hpp>

#include <random>

using namespace gr::otfs_isac::tracking;

namespace {

vector3 uniform(std::mt19937& engine, const vector3& low, const vector3& high)
{
    vector3 drawn;
    for (int axis = 0; axis < 3; ++axis) {
        drawn[axis] = std::uniform_real_distribution<double>(low[axis], high[axis])(engine);
    }
    return drawn;
}

double nearest_m(const two_places& places_m, const vector3& true_m)
{
    double least_m = HUGE_VAL;
    for (const auto& place_m : places_m) {
        if (place_m) {
            least_m = std::min(least_m, (*place_m - true_m.head<2>()).norm());
        }
    }
    return least_m;
}

} // namespace

BOOST_AUTO_TEST_CASE(two_ranges_from_poles_give_the_vehicle_back)
{
    for (unsigned seed = 0; seed < 10; ++seed) {
        std::mt19937 engine(seed);
        const vector3 place_m = uniform(engine, { -60, -60, 0 }, { 60, 60, 0 });
        std::array<vector3, 3> nodes_m;
        vector3 ranges_m;
        for (int node = 0; node < 3; ++node) {
            nodes_m[node] = uniform(engine, { -50, -50, 0 }, { 50, 50, 20 });
            ranges_m[node] = (nodes_m[0] - place_m).norm() + (nodes_m[node] - place_m).norm();
        }
        for (const int first : { 0, 1 }) {
            const two_places places_m = intersect_ellipses(ranges_m.segment<2>(first), nodes_m[0],
                                                           nodes_m[first], nodes_m[first + 1]);
            BOOST_TEST(nearest_m(places_m, place_m) < 1e-6);
        }
    }
}

BOOST_AUTO_TEST_CASE(a_range_and_a_bearing_give_the_vehicle_back)
{
    for (unsigned seed = 0; seed < 20; ++seed) {
        std::mt19937 engine(seed);
        const vector3 anchor_m = uniform(engine, { -30, -30, 0 }, { 30, 0, 10 });
        const vector3 node_m = uniform(engine, { -30, -30, 0 }, { 30, 0, 10 });
        const vector3 place_m = uniform(engine, { -80, 30, 0 }, { 80, 80, 0 });
        const vector3 axis = uniform(engine, { -1, -1, -0.2 }, { 1, 1, 0.2 }).normalized();
        const double range_m = (place_m - anchor_m).norm() + (place_m - node_m).norm();
        const double cosine = axis.dot((place_m - node_m).normalized());
        BOOST_TEST(nearest_m(intersect_bearing(range_m, axis, cosine, anchor_m, node_m), place_m) <
                   0.05);
    }
}

// From 8 m above the echoes and 80 m away, a roof 0.8 m above them casts 8 m of shadow.
BOOST_AUTO_TEST_CASE(only_a_car_close_in_the_line_of_sight_hides_the_end_that_faces_the_node)
{
    const auto visible = [](const vector2& other_m) {
        return visible_ends({ { 0, 0 }, 4.8, 2 }, { -1, 0 }, { { other_m, 4.8, 2 } },
                            { -80, 0, 8 });
    };
    BOOST_TEST(visible({ -9, 0 })[0] < 0.11);
    BOOST_TEST(visible({ -9, 0 })[1] == 1);
    for (const vector2& other_m : { vector2(-30, 0), vector2(-9, 4), vector2(9, 0) }) {
        BOOST_TEST(visible(other_m).minCoeff() > 0.99);
    }
}

BOOST_AUTO_TEST_CASE(a_bus_that_drives_away_shows_its_back_and_a_car_both_ends)
{
    const body_model bodies({ 5, 9 }, false);
    echo receding{};
    receding.along = { 2, 0 };
    const term_weights weights = bodies.weights(receding, 0.3, { 1, 1 });
    // Each end's weight changes by 40 %.
    BOOST_TEST(std::abs(weights.of_bus[1] / weights.of_bus[0] - 1.4 / 0.6) < 1e-9);
    BOOST_TEST(weights.of_car[1] == weights.of_car[0]);
    for (const per_term& own : { weights.of_car, weights.of_bus }) {
        BOOST_TEST(std::abs(std::accumulate(own.begin(), own.end(), 0.0) - 1) < 1e-12);
    }
}
