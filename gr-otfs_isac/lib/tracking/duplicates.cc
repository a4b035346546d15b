// Finds the tracks that stand for a vehicle twice.

#include "duplicates.h"

#include <numeric>

namespace gr::otfs_isac::tracking {
namespace {

constexpr int max_tentative_tracks = 500;
constexpr double touching = 0.9;  // of the distance at which bodies touch: room for errors of size
constexpr double headway_s = 0.3; // nobody follows more closely, so closer echoes are one vehicle
constexpr double short_headway_s = 0.6; // and few follow more closely than this
constexpr double same_body_mps = 4;  // how far the velocities of two tracks on one body can differ
constexpr double rigid_body_mps = 1; // the same, if both tracks are right
constexpr double cars_apart_m = 5.5; // between their middles, when they stand in a queue
constexpr double same_class_m = 3;   // of length

/// Whether a long track has a short one on each half. The association prefers one vehicle to two,
/// because it takes each vehicle's place and velocity as a coincidence. On a road, two cars in a
/// row at one speed are commoner than a bus.
bool covers_two_cars(const track& longer, const std::vector<track>& tracks)
{
    double foremost_m = -HUGE_VAL, hindmost_m = HUGE_VAL;
    for (const track& other : tracks) {
        const vector4 apart = other.mean.head<4>() - longer.mean.head<4>();
        const double along_m = apart.head<2>().dot(longer.forward);
        if (longer.length_m - other.length_m > same_class_m &&
            std::abs(apart.head<2>().dot(longer.leftward())) < longer.width_m &&
            std::abs(along_m) < longer.length_m / 2 && apart.tail<2>().norm() < same_body_mps / 2) {
            foremost_m = std::max(foremost_m, along_m);
            hindmost_m = std::min(hindmost_m, along_m);
        }
    }
    const double gap_m = short_headway_s * longer.mean.segment<2>(2).norm();
    return foremost_m - hindmost_m > cars_apart_m + gap_m;
}

double headway_m(const track& one)
{
    return one.length_m > 0 ? headway_s * one.mean.segment<2>(2).norm() : 0;
}

/// Whether two tracks' bodies overlap.
bool coincide(const track& first, const track& second)
{
    // A tentative bus and the tentative cars in its place are rivals, which the paths decide.
    const bool is_alike = std::abs(first.length_m - second.length_m) < same_class_m;
    if (!is_alike && !first.is_confirmed()) {
        return false;
    }
    // The differences of state that count as the same vehicle fill an ellipsoid.
    matrix4 ellipsoid =
        2 * (first.covariance.topLeftCorner<4, 4>() + second.covariance.topLeftCorner<4, 4>());
    if (first.length_m > 0) {
        const double along_m = touching * (first.length_m + second.length_m) / 2 + headway_m(first);
        const double across_m = touching * (first.width_m + second.width_m) / 2;
        ellipsoid.topLeftCorner<2, 2>() +=
            outer(along_m * first.forward) + outer(across_m * first.leftward());
        // A long track may be two cars in a row, which part as soon as their speeds differ.
        ellipsoid.diagonal().tail<2>().array() += square(is_alike ? same_body_mps : rigid_body_mps);
    }
    const vector4 apart = first.mean.head<4>() - second.mean.head<4>();
    return apart.dot(inverted(ellipsoid).matrix * apart) < 1;
}

} // namespace

std::vector<bool> distinct(const std::vector<track>& tracks)
{
    std::vector<size_t> order(tracks.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](size_t a, size_t b) {
        const auto rank = [](const track& one) {
            return std::pair(one.is_confirmed() ? one.identity : HUGE_VAL, -one.log_odds);
        };
        return rank(tracks[a]) < rank(tracks[b]);
    });
    std::vector<double> reaches_m;
    reaches_m.reserve(tracks.size());
    for (const track& one : tracks) {
        reaches_m.push_back(one.length_m / 2 + headway_m(one) +
                            2 * std::sqrt(one.covariance(0, 0) + one.covariance(1, 1)));
    }
    std::vector<bool> kept(tracks.size());
    std::vector<size_t> winners;
    int tentative = 0;
    for (const size_t index : order) {
        const track& one = tracks[index];
        if (!one.is_confirmed() &&
            (++tentative > max_tentative_tracks || covers_two_cars(one, tracks))) {
            continue;
        }
        kept[index] = std::none_of(winners.begin(), winners.end(), [&](size_t winner) {
            const vector2 apart_m = tracks[winner].mean.head<2>() - one.mean.head<2>();
            return apart_m.squaredNorm() < square(reaches_m[winner] + reaches_m[index]) &&
                   coincide(tracks[winner], one);
        });
        if (kept[index]) {
            winners.push_back(index);
        }
    }
    return kept;
}

} // namespace gr::otfs_isac::tracking
