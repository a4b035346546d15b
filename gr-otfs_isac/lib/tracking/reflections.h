// Where a scan's own paths make reflections likely. Off the road and off walls, each echo has
// copies, which come after it and at a similar range rate.

#pragma once

#include "scan.h"

namespace gr::otfs_isac::tracking {

/// Sums over the other paths of a path's node, as densities for each metre and m/s.
struct reflection_densities {
    double far;  ///< of one path that falls somewhere about each of them
    double near; ///< of one copy of each, or of more where that is much the stronger
};

/// The copies of a static path are static, however strong it is.
std::vector<reflection_densities> reflections(const scan& scan, const std::vector<bool>& are_moving,
                                              const vector2& resolution);

} // namespace gr::otfs_isac::tracking
