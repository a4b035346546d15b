// Positions in closed form: from two bistatic ranges, or from one range and a bearing. Nodes have
// their height above the vehicles' echoes.

#pragma once

#include "gaussian.h"

#include <array>
#include <optional>

namespace gr::otfs_isac::tracking {

using two_places = std::array<std::optional<vector2>, 2>;

/// The points that have these bistatic ranges at two nodes. Where noise parts two ellipses that
/// touch, the first point is the one at which they come closest.
two_places intersect_ellipses(const vector2& ranges_m, const vector3& anchor_m,
                              const vector3& first_m, const vector3& second_m);

/// The points with a bistatic range and a bearing. A bearing is a cone about an axis, which cuts
/// the road to the right of the axis and to its left, in that order.
two_places intersect_bearing(double range_m, const vector3& axis, double cosine,
                             const vector3& anchor_m, const vector3& node_m);

} // namespace gr::otfs_isac::tracking
