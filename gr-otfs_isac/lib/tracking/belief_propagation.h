// Which paths belong to which tracks, and which tracks exist, by loopy belief propagation (BP).
//
// Each path comes from at most one track, and otherwise from clutter. A track that exists gives a
// node no path, or a zero-truncated Poisson number of them. With a_e the likelihood ratio of a path
// against clutter, times the probability that no other track takes it, a node's evidence for a
// track is
//
//   Z = miss + detection (product of (1 + g a_e) - 1) / (exp(g) - 1),
//
// where g is the Poisson mean. As g goes to 0 that is miss + detection (sum of a_e): one path at
// most, as for a point. A `cell` is one track at one node, counted with the node running fastest.

#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::otfs_isac::tracking {

/// How many paths a track gives a node.
struct path_count {
    double miss = 1; ///< the probability of none
    double poisson_mean = 1;
    double scale = 0; ///< detection / (exp(g) - 1)

    path_count() = default;
    path_count(double miss, double detection, double poisson_mean)
        : miss(miss),
          poisson_mean(poisson_mean),
          scale(detection / std::expm1(poisson_mean))
    {
    }

    /// The product in Z less 1, with one more path. This form keeps its digits for a tiny g.
    double with_path(double product_less_one, double ratio) const
    {
        const double rate = poisson_mean * ratio;
        return std::min(product_less_one + rate + product_less_one * rate, 1e260);
    }

    double evidence(double product_less_one) const { return miss + scale * product_less_one; }
};

/// A track and a path within its gate.
struct candidate {
    int cell;
    int path;
    double ratio; ///< of its likelihood to the clutter's
};

struct beliefs {
    std::vector<double> log_odds; ///< for each track, that it exists
    std::vector<double> evidence; ///< for each cell: Z
    // For each candidate:
    std::vector<double> ownership;    ///< the probability that it is the track's, if that exists
    std::vector<double> availability; ///< the probability that no other track takes the path
    std::vector<double> claims;       ///< the track's odds of owning the path, without rivals
};

/// Tracks that are not rivals are each judged as if the others were not there.
beliefs propagate(const std::vector<candidate>& candidates, const std::vector<path_count>& counts,
                  const std::vector<double>& prior_log_odds, int paths, bool are_rivals);

} // namespace gr::otfs_isac::tracking
