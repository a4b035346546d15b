// One path as an echo of one track, by one route: its likelihood, and what it measures.
//
// Near a node, range, range rate and bearing bend along a body's axis: a bus's rear can approach
// while its front recedes. So each path has its own linear model, about the spot on the axis that
// fits it best.

#pragma once

#include "routes.h"
#include "track_fit.h"

#include <numeric>
#include <optional>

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
    std::vector<wall> walls;
    std::vector<std::vector<route>> routes; ///< for each node
};

constexpr double negligible_ownership = 1e-3;

/// The echoes by one route, as a linear function of the place along the body.
struct tangent : echo_shape {
    vector2 value; ///< at the middle of the body, for the state that the fit is linearized about
    matrix24 jacobian;
};

/// What one node should hear of one track by one route.
struct passage {
    const tracking::route* route;
    tangent middle;
    vector2 bias;     ///< what the site's errors add to the route's echoes
    vector2 expected; ///< the echo of the middle
    matrix2 uncertainty;
    matrix2 widest; ///< the covariance of the widest term's echoes, with that uncertainty
    double gate;
    double share;    ///< its expected number of paths, over the Poisson mean of all routes
    double level_db; ///< the usual SNR of its echoes

    bool gates(const heard_path& path) const
    {
        // Each axis is gated by itself, which is quick and lets a few more paths through.
        const vector2 error = path.value - expected;
        return square(error[1]) < gate * (widest(1, 1) + path.covariance(1, 1)) &&
               square(error[0]) < gate * (widest(0, 0) + path.covariance(0, 0));
    }
};

/// A path's bearing against a track's, in cosines.
struct bearing_match {
    vector2 gradient;
    double value;       ///< what `gradient` times the middle's position was measured to be
    double innovation;  ///< from the expected bearing of the middle
    double along;       ///< the change for each metre forward on the body
    double noise;       ///< variance of the measurement, and of the place across the body
    double uncertainty; ///< variance of the prediction
};

struct sighting {
    const tracking::route* route;
    tangent line;
    vector2 innovation;  ///< from the expected echo of the middle
    matrix2 uncertainty; ///< of that
    std::optional<bearing_match> bearing;
    double weight; ///< the route's share and the strength's likelihood, over the clutter's density
    per_term ratios; ///< each term's likelihood ratio against clutter

    double ratio() const { return std::accumulate(ratios.begin(), ratios.end(), 0.0); }
};

/// One track, as one node sees it. The arguments must outlive it.
class viewer
{
public:
    viewer(const surroundings& around, const track_fit& fit, int node, const expectation& expected);

    /// Lists the routes that are open to the track, the straight one first. Returns the Poisson
    /// mean of their paths.
    double passages(const std::vector<route>& routes, std::vector<passage>& open) const;

    /// Nothing if the path is beyond the gate, or far likelier to be clutter.
    std::optional<sighting> sight(const passage& way, const heard_path& path,
                                  const term_weights& weights, double clutter_density) const
    {
        return way.gates(path) ? sight_within_gate(way, path, weights, clutter_density)
                               : std::nullopt;
    }

    /// Adds the path to `measured`, given the probability that each term owns it.
    void measure(const sighting& seen, const heard_path& path, const per_term& owned,
                 measurement& measured) const;

    /// Adds to each length's likelihood ratio against clutter. The lengths are a multiple of
    /// `lengths_at_once`.
    static constexpr size_t lengths_at_once = 8;
    void weigh_lengths(const sighting& seen, const heard_path& path, const term_weights& weights,
                       const std::vector<float>& lengths_m, float* ratios) const;

private:
    std::optional<sighting> sight_within_gate(const passage& way, const heard_path& path,
                                              const term_weights& weights,
                                              double clutter_density) const;
    vector4 spot(double forward_m) const;
    tangent tangent_at(double forward_m, const route& route, const vector2& bias) const;
    passage off_walls(const route& route, const passage& straight) const;
    double masked(const passage& way) const;
    matrix2 uncertainty_of(const matrix24& jacobian) const;
    bearing_match match(const heard_path& path, const route& route, double forward_m) const;
    /// Calls `visit(term, its term_likelihood)` for those that some length may make likely.
    template <typename Real, typename Visitor>
    void each_term(const sighting& seen, const heard_path& path, const term_weights& weights,
                   Visitor visit) const;
    matrix2 widest(const passage& way) const;
    size_t terms_of(const route& route) const;

    const surroundings& d_around;
    const body_model& d_bodies;
    const track_fit& d_fit;
    const track& d_body;
    int d_node;
    const expectation& d_expected;
};

} // namespace gr::otfs_isac::tracking
