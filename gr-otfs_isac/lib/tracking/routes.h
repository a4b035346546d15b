// The ways by which an echo reaches a node: straight, or off a wall on either leg or on both.
//
// A leg off a wall is the straight leg to the node's mirror image. So each wall adds nodes that
// see a vehicle from other sides, and whose baselines it does not drive on.

#pragma once

#include "site.h"

namespace gr::otfs_isac::tracking {

/// An upright plane. Its unit `normal` points away from the street.
struct wall {
    vector2 normal;
    double offset_m;    ///< `normal` times any place on the wall
    double deviation_m; ///< of that
    vector2 span_m;     ///< where it starts and ends, along `normal` turned a quarter to the left

    /// How far a place is in front of the wall.
    double clearance_m(const vector2& place_m) const { return offset_m - normal.dot(place_m); }

    /// Whether it reflects the way from a place to a node, given the node's mirror image.
    bool reflects(const vector2& place_m, const vector2& image_m) const
    {
        const double before_m = clearance_m(place_m), behind_m = -clearance_m(image_m);
        const vector2 hit_m = place_m + before_m / (before_m + behind_m) * (image_m - place_m);
        const double along_m = normal[0] * hit_m[1] - normal[1] * hit_m[0];
        return before_m > 0 && span_m[0] < along_m && along_m < span_m[1];
    }

    vector2 mirrored(const vector2& place_m) const
    {
        return place_m + 2 * clearance_m(place_m) * normal;
    }

    vector2 mirrored_direction(const vector2& direction) const
    {
        return direction - 2 * normal.dot(direction) * normal;
    }
};

struct route {
    vector3 from_m, to_m;     ///< the anchor and the node, or their mirror images
    const wall* outward_wall; ///< null for a straight leg, as is the next
    const wall* inward_wall;

    int bounces() const { return (outward_wall != nullptr) + (inward_wall != nullptr); }

    /// Whether a vehicle at this place can be heard by this route.
    bool is_open_at(const vector2& place_m) const
    {
        return (outward_wall == nullptr || outward_wall->reflects(place_m, from_m.head<2>())) &&
               (inward_wall == nullptr || inward_wall->reflects(place_m, to_m.head<2>()));
    }
};

/// A node's routes, the straight one first. The walls must outlive them.
inline std::vector<route> routes_to(int node, const site& site, const std::vector<wall>& walls)
{
    const auto images_of = [&](const vector3& node_m) {
        std::vector<std::pair<vector3, const wall*>> images{ { node_m, nullptr } };
        for (const wall& one : walls) {
            if (one.clearance_m(node_m.head<2>()) > 0) {
                const vector2 image_m = one.mirrored(node_m.head<2>());
                images.emplace_back(vector3(image_m[0], image_m[1], node_m[2]), &one);
            }
        }
        return images;
    };
    std::vector<route> routes;
    for (const auto& [from_m, outward] : images_of(site.nodes_m[0])) {
        for (const auto& [to_m, inward] : images_of(site.nodes_m[node])) {
            routes.push_back({ from_m, to_m, outward, inward });
        }
    }
    return routes;
}

} // namespace gr::otfs_isac::tracking
