// One pass of the association: weighs every path against every track, and shares them out.
//
// Each track's share at a node is reduced to one equivalent measurement, as in probabilistic data
// association (PDA).

#pragma once

#include "belief_propagation.h"
#include "sighting.h"

namespace gr::otfs_isac::tracking {

/// What goes with a `candidate`.
struct pairing {
    double level_db; ///< as in `surroundings`
    double masking;  ///< the probability that the track's echo hides in this path
    double straight; ///< the share of the candidate's ratio that the straight route gives
    double outlying; ///< and that the widest term gives
    int first_sighting, end_sighting;
};

/// One track at one node.
struct cell {
    tracking::echo echo;
    int first_pairing, end_pairing;
    double poisson_mean; ///< of its number of paths, by all routes
    double too_slow;
    double hidden;  ///< the probability that its echo could not be seen, for any cause
    double unheard; ///< the probability that the node reported, but no path of this track
    double fitting; ///< the probability of a path that is no outlier
};

class sharing
{
public:
    /// `outside_claims` [track, path] are the odds that a path is some other track's, which takes
    /// no part in this sharing.
    explicit sharing(const surroundings& around, std::vector<double> outside_claims = {})
        : d_around(around),
          d_outside_claims(std::move(outside_claims))
    {
    }

    /// `mixture` weighs the terms of the measurement model, for each cell.
    void share(const std::vector<track_fit>& fits, const std::vector<term_weights>& mixture,
               bool are_rivals);

    /// What each node says of a track, by the last `share()`.
    std::vector<measurement> measurements(int index, const track_fit& fit);

    /// How well other lengths would explain the paths that the other tracks leave to this one.
    /// Adds one log-likelihood for each.
    void weigh_lengths(int index, const track_fit& fit, const std::vector<term_weights>& mixture,
                       const std::vector<double>& lengths_m, double* sums) const;

    const std::vector<candidate>& candidates() const { return d_candidates; }
    const std::vector<pairing>& pairings() const { return d_pairings; }
    const std::vector<expectation>& expectations() const { return d_expected; }
    const std::vector<cell>& cells() const { return d_cells; }
    const std::vector<path_count>& counts() const { return d_counts; }
    const tracking::beliefs& beliefs() const { return d_beliefs; }

    /// Whether the tracks are lone points whose paths are all beyond doubt.
    bool is_plain() const { return d_is_plain; }

private:
    void weigh_paths(const track_fit& fit, int node, int cell_index, const term_weights& weights);
    void count_paths(const track& prior, int node, int cell_index);
    bool all_beyond_doubt() const;

    const surroundings& d_around;
    std::vector<double> d_outside_claims;
    std::vector<expectation> d_expected; ///< for each cell, as are the next two
    std::vector<cell> d_cells;
    std::vector<path_count> d_counts;
    std::vector<candidate> d_candidates;
    std::vector<pairing> d_pairings;
    std::vector<sighting> d_sightings;
    std::vector<passage> d_passages; ///< of the cell that is being weighed
    tracking::beliefs d_beliefs;
    bool d_is_plain = false;
};

} // namespace gr::otfs_isac::tracking
