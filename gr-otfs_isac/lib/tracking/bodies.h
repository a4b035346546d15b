// The measurement model: where a vehicle's echoes fall, and how many there are.
//
// A body is a rectangle that points along its velocity. An echo from an offset d on it lies at J d
// from the echo of its middle, where J is the Jacobian of bistatic range and range rate in
// position. The offsets follow a mixture of Gaussians: the two ends, where bumpers and corners
// reflect; the middle, where a long vehicle's flat sides and roof do; and the whole body. A point
// is a body of size zero.

#pragma once

#include "site.h"
#include "track.h"

namespace gr::otfs_isac::tracking {

/// One Gaussian of the mixture. Echoes that a node cannot resolve come out as paths between them,
/// further off than their stated covariance, so some terms have an extra deviation.
struct echo_term {
    double place, deviation; ///< along the body, in lengths
    double extra_bins;       ///< in resolution cells
    double weight_of_car, weight_of_bus;
    double overlap_factor; ///< on those weights, where the echoes overlap another vehicle's
};

constexpr int max_terms = 6;
using per_term = std::array<double, max_terms>;

/// From 0 for a car to 1 for a bus or a lorry.
template <typename Real>
Real tallness(Real length_m)
{
    return std::min(std::max(length_m * Real(0.2) - 1, Real(0)), Real(1));
}

/// How much higher than a car's a body's echoes lie.
inline double rise_m(const track& body) { return 0.8 * tallness(body.length_m); }

/// The terms' weights at one node, for a car and for a bus in a track's place. Lengths between
/// them have a mixture, by their tallness().
struct term_weights {
    per_term of_car, of_bus;
};

/// How the echoes by one route spread over a body, near some spot on its axis.
struct echo_shape {
    vector2 along;  ///< how the echo moves for each metre forward on the body
    matrix2 spread; ///< covariance of the echoes, apart from their place along the body
};

/// What one node should hear of one track by the straight route. `value` is for the body's middle.
struct echo : observation, echo_shape {
    double poisson_mean; ///< of the number of paths, given that there is at least one
};

class body_model
{
public:
    /// `resolution` is one cell's bistatic range and range rate.
    body_model(const vector2& resolution, bool are_points);

    bool are_points() const { return d_are_points; }
    const vector2& resolution() const { return d_resolution; }

    /// From the narrowest to the widest. A body's first two are its front and its back.
    const std::vector<echo_term>& terms() const { return d_terms; }

    echo echo_of(const track& body, const vector4& state, const site& site, int node) const;

    /// From the slopes of bistatic range and range rate at the spot: in the state, and in height.
    echo_shape shape_of(const track& body, const matrix24& jacobian, const vector2& upward) const;

    /// `overlap` is the probability that other echoes disturb these, and `visible` that of the
    /// front and of the back being in no other vehicle's shadow.
    term_weights weights(const echo& echo, double overlap, const vector2& visible) const;

    /// The covariance of a term's echoes from a body of this length.
    matrix2 covariance(const echo_term& term, const echo_shape& echo, double length_m) const
    {
        return echo.spread + outer(term.deviation * length_m * echo.along) +
               covariance_of(term.extra_bins * d_resolution);
    }

    /// The variance of a term's bearings, given how far the cosine changes from back to front.
    static double bearing_variance(const echo_term& term, double lengthwise)
    {
        constexpr double cosine_per_bin = 0.4; // a small array's beam stands for the cell
        return square(term.deviation * lengthwise) + square(cosine_per_bin * term.extra_bins);
    }

    /// The variance of the echoes' place across a body, in square metres.
    static double across_variance_m2(const track& body)
    {
        return square(body.width_m / 3); // between an even spread and both sides alone
    }

private:
    vector2 d_resolution;
    bool d_are_points;
    std::vector<echo_term> d_terms;
};

/// From 1 down to nearly 0: how well a path suits a vehicle, if it is this much weaker than the
/// radar equation predicts. A reflection off a wall is weaker than a vehicle at its ghost's place
/// would be. A strong path says nothing, since a flat side can glint, and nor does NaN.
double strength_likelihood(double shortfall_db, double length_m);

/// Something that casts a shadow: a confirmed vehicle.
struct obstacle {
    vector2 place_m;
    double length_m, width_m;
};

/// The probabilities that a body's front and back are in view of a node. Seen from a pole, the
/// vehicle ahead hides a car's near end before it hides its roof. Taken for the whole car, the
/// echoes that are left would put it half a length too far away.
vector2 visible_ends(const obstacle& body, const vector2& forward,
                     const std::vector<obstacle>& others, const vector3& node_m);

} // namespace gr::otfs_isac::tracking
