// One pass of the association: weighs every path against every track, and shares them out.
//
// Each track's share at a node is reduced to one equivalent measurement, as in probabilistic data
// association (PDA).

#pragma once

#include "belief_propagation.h"
#include "track_fit.h"

namespace gr::otfs_isac::tracking {

/// Everything of one update but the tracks.
struct surroundings {
    tracking::scan scan;
    tracking::site site;
    body_model bodies;
    /// For each node, a vehicle's usual SNR if both legs were 1 m long. NaN until it is known.
    std::vector<double> levels_db;
    double detection_probability;
    double gate_probability;
};

/// A path's bearing against a track's, in cosines.
struct bearing_match {
    linear_bearing bearing;
    double innovation;  ///< from the expected bearing of the middle
    double along;       ///< the change for each metre forward on the body
    double noise;       ///< variance of the measurement, and of the place across the body
    double uncertainty; ///< variance of the prediction
};

/// What goes with a `candidate`.
struct pairing {
    vector2 innovation; ///< from the expected echo of the middle
    double level_db;    ///< as in `surroundings`
    double weight;      ///< the likelihood of its strength, over the clutter's density
    per_term ratios;    ///< each term's part of the candidate's ratio
    double masking;     ///< the probability that the track's echo hides in this path
    bool has_bearing;
    bearing_match match;
};

/// One track at one node.
struct cell {
    tracking::echo echo;
    int first_pairing, end_pairing;
    double too_slow;
    double hidden;  ///< the probability that its echo could not be seen, for any cause
    double unheard; ///< the probability that the node reported, but no path of this track
    double fitting; ///< the probability of a path that is no outlier
};

class sharing
{
public:
    explicit sharing(const surroundings& around) : d_around(around) {}

    /// `mixture` weighs the terms of the measurement model, for each cell.
    void share(const std::vector<track_fit>& fits, const std::vector<term_weights>& mixture,
               bool are_rivals);

    /// What each node says of a track, by the last `share()`.
    std::vector<measurement> measurements(int index, const track& prior);

    /// How well another body would explain the paths that the other tracks leave to this one. Its
    /// middle is `shifts_m` further forward. Adds one log-likelihood for each such case.
    void weigh_shapes(int index, const std::vector<term_weights>& mixture, int cases,
                      const double* lengths_m, const double* shifts_m, double* sums) const;

    const std::vector<candidate>& candidates() const { return d_candidates; }
    const std::vector<pairing>& pairings() const { return d_pairings; }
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
    std::vector<expectation> d_expected; ///< for each cell, as are the next two
    std::vector<cell> d_cells;
    std::vector<path_count> d_counts;
    std::vector<candidate> d_candidates;
    std::vector<pairing> d_pairings;
    tracking::beliefs d_beliefs;
    bool d_is_plain = false;
};

} // namespace gr::otfs_isac::tracking
