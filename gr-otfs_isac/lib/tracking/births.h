// Track initiation: proposes new vehicles from the paths that no track explains.
//
// Two nodes' paths, or one path with a bearing, give at most two states in closed form, and the
// other nodes bear each out or not. The cost grows with the pairs of nodes, not with all
// combinations of their paths. Proposals that share paths are rivals, and the association decides
// between them.

#pragma once

#include "site.h"
#include "track.h"

namespace gr::otfs_isac::tracking {

/// The search for one class of vehicle in one scan.
struct birth_search {
    double length_m; ///< 0 for points
    vector2 resolution;
    vector4 prior_mean; ///< the middle of the area, at rest
    vector4 prior_variances;
    vector2 reach_m;           ///< how far from that middle a vehicle may start, in x and y
    std::vector<bool> is_seed; ///< for each path: whether a proposal may be found from it
    std::vector<bool> is_free; ///< one of a proposal's seeds must be
    int starting_nodes;        ///< that must have a path near a proposal's echo
    int max_proposals;
};

struct proposal {
    vector4 state;
    std::vector<measurement> measured; ///< one path or none for each node
};

/// The best proposals first. The scan's clutter density counts other tracks' claims too.
std::vector<proposal> propose(const birth_search& search, scan scan, const site& site);

} // namespace gr::otfs_isac::tracking
