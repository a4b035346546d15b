// The paths of all nodes at one burst, in bistatic range (m) and range rate (m/s).

#pragma once

#include "gaussian.h"

#include <vector>

namespace gr::otfs_isac::tracking {

struct heard_path {
    vector2 value;
    matrix2 covariance;
    double snr_db;
    vector3 bearing_axis;
    double bearing_cosine;
    double bearing_variance; ///< infinite for a path without a bearing
    int node;
    double clutter_density; ///< of all that it could be but a track's echo, for each m and m/s
};

struct node_report {
    bool reported;
    bool has_array;
    bool is_line;          ///< its array cannot tell front from back
    double blind_rate_mps; ///< slower echoes are lost in dense clutter
    int first_path, end_path;
};

struct scan {
    std::vector<heard_path> paths; ///< in the order of their nodes
    std::vector<node_report> nodes;

    bool has_arrays() const
    {
        return std::any_of(nodes.begin(), nodes.end(),
                           [](const node_report& node) { return node.has_array; });
    }
};

} // namespace gr::otfs_isac::tracking
