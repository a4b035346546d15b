// The likelihood of one path as one track's echo, and what it measures.

#include "sighting.h"

#include "core/fast_exp.h"
#include "core/multiversioned.h"

namespace gr::otfs_isac::tracking {
namespace {

constexpr double clutter_cosine_density = 0.5; // its bearings are anywhere from -1 to 1

// Echoes off walls, as in ray-traced and emulated streets:
constexpr std::array<double, 3> copies_by_bounces{ 0, 0.68, 0.35 }; // paths for a body and route
constexpr double loss_per_bounce_db = 5;
constexpr double wall_gate = 9; // squared standard deviations
constexpr double merging_bins = 0.5, masking_bins = 0.6;
constexpr double masking_db = 3;      // a path this much stronger than an echo is another's
constexpr double masked_share = 0.5;  // of the copies that such a path takes away
constexpr double blended_share = 0.3; // of its weight that an unresolved route keeps, as a pull

// Between walls an array separates many blends by their bearings, and so reports more paths.
constexpr double array_factor = 1.35, bus_array_factor = 0.2;

// What is left out for bodies, to save time. Points have few pairings, and keep them all.
constexpr double negligible_squared = 18, points_squared = 400; // standard deviations squared
constexpr double negligible_ratio = 0.02;
constexpr double widest_term_share = 0.3; // about its density over the mixture's

/// From 1 down to 0, as an offset grows beyond so many resolution cells.
double nearness(const vector2& offset, const vector2& resolution, double bins)
{
    const double squared = offset.cwiseQuotient(resolution).squaredNorm() / square(bins);
    return squared < 10 ? std::exp(-squared) : 0;
}

/// A path's likelihood ratio against clutter as one term's echo, by the body's length.
template <typename Real>
struct term_likelihood {
    Real place, deviation; ///< along the body, in lengths
    /// Products of the body's axis and the innovation, with the inverse covariance between them
    Real along, cross, own;
    Real peak_of_car, peak_of_bus;
    Real limit; ///< of the squared standard deviations
    Real bearing_innovation = 0, bearing_along = 0, bearing_variance = 1;

    Real operator()(Real length_m) const
    {
        const Real forward_m = place * length_m;
        const Real spread_m2 = deviation * length_m * deviation * length_m;
        const Real widening = 1 + spread_m2 * along;
        const Real variance = bearing_variance + spread_m2 * bearing_along * bearing_along;
        const Real beside = cross - forward_m * along;
        const Real turned = bearing_innovation - forward_m * bearing_along;
        const Real narrowing = 1 / (widening * variance);
        const Real squared =
            own - forward_m * (cross + beside) +
            (turned * turned * widening - spread_m2 * beside * beside * variance) * narrowing;
        const Real peak =
            (peak_of_car + tallness(length_m) * (peak_of_bus - peak_of_car)) * std::sqrt(narrowing);
        if constexpr (std::is_same_v<Real, float>) {
            return (squared < limit ? peak : 0) * dsp::fast_exp(-std::max(squared, 0.0F) / 2);
        } else {
            return squared < limit ? peak * std::exp(-squared / 2) : 0;
        }
    }
};

MULTIVERSIONED
void add_ratios(const term_likelihood<float> ratio_at, const float* lengths_m, float* ratios,
                size_t count)
{
    for (size_t first = 0; first < count; first += viewer::lengths_at_once) {
#pragma omp simd
        for (size_t one = 0; one < viewer::lengths_at_once; ++one) {
            ratios[first + one] += ratio_at(lengths_m[first + one]);
        }
    }
}

} // namespace

viewer::viewer(const surroundings& around, const track_fit& fit, int node,
               const expectation& expected)
    : d_around(around),
      d_bodies(around.bodies),
      d_fit(fit),
      d_body(fit.prior()),
      d_node(node),
      d_expected(expected)
{
}

vector4 viewer::spot(double forward_m) const
{
    vector4 state = d_fit.around();
    state.head<2>() += forward_m * d_body.forward;
    return state;
}

tangent viewer::tangent_at(double forward_m, const route& route, const vector2& bias) const
{
    const vector4 state = spot(forward_m);
    const leg outward(state, route.from_m, rise_m(d_body)),
        inward(state, route.to_m, rise_m(d_body));
    const matrix24 jacobian = outward.jacobian() + inward.jacobian();
    tangent line{ d_bodies.shape_of(d_body, jacobian, outward.upward + inward.upward),
                  outward.value + inward.value + bias, jacobian };
    line.value -= forward_m * line.along;
    // Moving a wall moves a node's image twice as far.
    vector2 of_walls = vector2::Zero();
    for (const auto& [way, wall] :
         { std::pair(&outward, route.outward_wall), std::pair(&inward, route.inward_wall) }) {
        if (wall != nullptr) {
            of_walls += 2 * wall->deviation_m * way->jacobian().leftCols<2>() * wall->normal;
        }
    }
    line.spread += outer(of_walls);
    return line;
}

matrix2 viewer::uncertainty_of(const matrix24& jacobian) const
{
    return jacobian * d_expected.state_covariance * jacobian.transpose() + d_expected.of_site;
}

/// The widest term stands for anything near an echo, and once is enough for that.
size_t viewer::terms_of(const route& route) const
{
    return d_bodies.terms().size() - (route.bounces() > 0);
}

matrix2 viewer::widest(const passage& way) const
{
    const echo_term& term = d_bodies.terms()[terms_of(*way.route) - 1];
    return way.uncertainty + d_bodies.covariance(term, way.middle, d_body.length_m);
}

passage viewer::off_walls(const route& route, const passage& straight) const
{
    const tangent middle = tangent_at(0, route, straight.bias);
    const double legs_m2 =
        leg(d_fit.around(), route.from_m).value[0] * leg(d_fit.around(), route.to_m).value[0];
    const double loss_db = loss_per_bounce_db * route.bounces() +
                           20 * std::log10(legs_m2 / d_fit.echoes()[d_node].legs_m2);
    passage way{ &route,
                 middle,
                 straight.bias,
                 middle.value + middle.jacobian * d_expected.step,
                 uncertainty_of(middle.jacobian),
                 {},
                 wall_gate,
                 copies_by_bounces[route.bounces()],
                 straight.level_db - loss_db };
    way.widest = widest(way);
    return way;
}

/// From 0 to 1: how far a route's echoes lie under stronger paths.
double viewer::masked(const passage& way) const
{
    double sum = 0;
    const node_report& report = d_around.scan.nodes[d_node];
    for (int index = report.first_path; index < report.end_path; ++index) {
        const heard_path& path = d_around.scan.paths[index];
        if (!(path.snr_db < way.level_db + masking_db)) { // as all are, until the level is known
            sum += nearness(path.value - way.expected, d_bodies.resolution(), masking_bins);
        }
    }
    return std::min(sum, 1.0);
}

double viewer::passages(const std::vector<route>& routes, std::vector<passage>& open) const
{
    const echo& echo = d_fit.echoes()[d_node];
    passage straight{ &routes.front(),
                      { echo, echo.value, echo.jacobian },
                      vector2::Zero(),
                      d_expected.value,
                      d_expected.covariance,
                      {},
                      -2 * std::log(1 - d_around.gate_probability),
                      echo.poisson_mean,
                      d_around.levels_db[d_node] - 20 * std::log10(echo.legs_m2) };
    straight.widest = widest(straight);
    if (!d_bodies.are_points()) {
        straight.bias = echo.value - tangent_at(0, routes.front(), vector2::Zero()).value;
    }
    open.assign(1, straight);
    double poisson_mean = echo.poisson_mean;
    for (auto route = routes.begin() + 1; route != routes.end(); ++route) {
        if (route->is_open_at(d_fit.around().head<2>())) {
            passage way = off_walls(*route, straight);
            // Copies that a node cannot resolve from an earlier route's echoes add no paths.
            double resolved = 1;
            for (const passage& other : open) {
                resolved *= 1 - nearness(way.expected - other.expected, d_bodies.resolution(),
                                         merging_bins);
            }
            poisson_mean += way.share * resolved * (1 - masked_share * masked(way));
            way.share *= blended_share + (1 - blended_share) * resolved;
            open.push_back(way);
        }
    }
    for (passage& way : open) {
        way.share /= poisson_mean;
    }
    if (d_around.scan.nodes[d_node].has_array && open.size() > 1) {
        poisson_mean *= array_factor + bus_array_factor * tallness(d_body.length_m);
    }
    return poisson_mean;
}

bearing_match viewer::match(const heard_path& path, const route& route, double forward_m) const
{
    // Off a wall, the node sees the spot's mirror image.
    const wall* wall = route.inward_wall;
    const vector2 spot_m = spot(forward_m).head<2>();
    const linear_bearing bearing(path, d_around.scan.nodes[d_node].is_line,
                                 wall != nullptr ? wall->mirrored(spot_m) : spot_m,
                                 d_around.site.nodes_m[d_node] - vector3(0, 0, rise_m(d_body)));
    const vector2 gradient =
        wall != nullptr ? wall->mirrored_direction(bearing.gradient) : bearing.gradient;
    const double along = gradient.dot(d_body.forward);
    const double innovation = bearing.innovation + forward_m * along;
    return { gradient,
             innovation + gradient.dot(d_fit.around().head<2>()),
             innovation - gradient.dot(d_expected.step.head<2>()),
             along,
             bearing.variance +
                 square(gradient.dot(d_body.leftward())) * body_model::across_variance_m2(d_body),
             gradient.dot(d_expected.state_covariance.topLeftCorner<2, 2>() * gradient) };
}

template <typename Real, typename Visitor>
void viewer::each_term(const sighting& seen, const heard_path& path, const term_weights& weights,
                       Visitor visit) const
{
    // Terms and lengths differ mostly along the body's axis. So by the Sherman-Morrison formula,
    // three products with one inverse covariance serve for all that have the same extra deviation.
    const vector2& axis = seen.line.along;
    const double limit = d_bodies.are_points() ? points_squared : negligible_squared;
    double extra_bins = -1, along = 0, cross = 0, own = 0, peak = 0;
    for (size_t term = 0; term < terms_of(*seen.route); ++term) {
        const echo_term& shape = d_bodies.terms()[term];
        if (shape.extra_bins != extra_bins) {
            extra_bins = shape.extra_bins;
            const matrix2 covariance =
                seen.uncertainty + path.covariance + d_bodies.covariance(shape, seen.line, 0);
            const matrix2 weight = inverted(covariance);
            along = axis.dot(weight * axis);
            cross = axis.dot(weight * seen.innovation);
            own = seen.innovation.dot(weight * seen.innovation);
            peak = seen.weight / (two_pi * std::sqrt(determinant(covariance)));
        }
        if ((own - limit) * along > square(cross)) {
            continue; // no place along the body's axis would explain this path
        }
        const auto& bearing = seen.bearing;
        const double scale = bearing ? peak / (std::sqrt(two_pi) * clutter_cosine_density) : peak;
        term_likelihood<Real> ratio_at{ Real(shape.place),
                                        Real(shape.deviation),
                                        Real(along),
                                        Real(cross),
                                        Real(own),
                                        Real(scale * weights.of_car[term]),
                                        Real(scale * weights.of_bus[term]),
                                        Real(limit) };
        if (bearing) {
            ratio_at.bearing_innovation = Real(bearing->innovation);
            ratio_at.bearing_along = Real(bearing->along);
            ratio_at.bearing_variance = Real(bearing->noise + bearing->uncertainty +
                                             body_model::bearing_variance(shape, 0));
        }
        visit(term, ratio_at);
    }
}

std::optional<sighting> viewer::sight_within_gate(const passage& way, const heard_path& path,
                                                  const term_weights& weights,
                                                  double clutter_density) const
{
    const double length_m = d_body.length_m;
    const vector2 innovation = path.value - way.expected;
    const double weight = way.share / clutter_density;
    const double negligible = d_bodies.are_points() ? 0 : negligible_ratio;
    if (negligible > 0 &&
        weight * normal_density(innovation, matrix2(way.widest + path.covariance)) <
            negligible * widest_term_share) {
        return std::nullopt;
    }
    sighting seen{ way.route, way.middle, innovation, way.uncertainty, {}, weight, {} };
    double spot_m = 0;
    if (!d_bodies.are_points()) {
        // Mirror images of the nodes are mostly far, and their echoes bend little.
        if (way.route->bounces() == 0) {
            const vector2 weighted =
                inverted(matrix2(seen.line.spread + seen.uncertainty + path.covariance)) *
                seen.line.along;
            const double best_m = weighted.dot(seen.innovation) /
                                  (weighted.dot(seen.line.along) + 1 / square(length_m / 3));
            spot_m = std::clamp(best_m, -length_m / 2, length_m / 2);
            seen.line = tangent_at(spot_m, *way.route, way.bias);
            seen.innovation = path.value - seen.line.value - seen.line.jacobian * d_expected.step;
            seen.uncertainty = uncertainty_of(seen.line.jacobian);
        }
        seen.weight *= strength_likelihood(way.level_db - path.snr_db, length_m);
    }
    if (std::isfinite(path.bearing_variance)) {
        seen.bearing = match(path, *way.route, spot_m);
    }
    double total = 0;
    each_term<double>(seen, path, weights, [&](size_t term, const auto& ratio_at) {
        total += seen.ratios[term] = ratio_at(length_m);
    });
    return total > negligible ? std::optional(seen) : std::nullopt;
}

void viewer::measure(const sighting& seen, const heard_path& path, const per_term& owned,
                     measurement& measured) const
{
    const double length_m = d_body.length_m;
    const echo& echo = d_fit.echoes()[d_node];
    const bool is_straight = seen.route->bounces() == 0;
    // Straight echoes are all filtered with the middle's Jacobian, and its error counts as noise.
    const matrix24 unheeded =
        is_straight ? matrix24(seen.line.jacobian - echo.jacobian) : matrix24::Zero();
    const matrix2 noise =
        path.covariance + unheeded * d_expected.state_covariance * unheeded.transpose();
    matrix2 weight = matrix2::Zero();
    vector2 weighted_residual = vector2::Zero();
    for (size_t term = 0; term < terms_of(*seen.route); ++term) {
        if (owned[term] < negligible_ownership) {
            continue;
        }
        // With S the uncertainty of the prediction, a path that is a term's with the probability p
        // counts as one with the covariance (R + (1 - p) S) / p. That leaves PDA's posterior
        // covariance.
        const echo_term& shape = d_bodies.terms()[term];
        const double doubt = 1 - owned[term], forward_m = shape.place * length_m;
        const matrix2 precision =
            owned[term] * inverted(matrix2(d_bodies.covariance(shape, seen.line, length_m) + noise +
                                           doubt * seen.uncertainty));
        weight += precision;
        weighted_residual +=
            precision * (path.value - seen.line.value - forward_m * seen.line.along);
        if (const auto& bearing = seen.bearing) {
            const double of_bearing =
                owned[term] / (bearing->noise + doubt * bearing->uncertainty +
                               body_model::bearing_variance(shape, bearing->along * length_m));
            measured.place_weight += of_bearing * outer(bearing->gradient);
            measured.weighted_place +=
                of_bearing * bearing->gradient * (bearing->value - forward_m * bearing->along);
        }
    }
    if (is_straight) {
        measured.weight += weight;
        measured.weighted_value += weighted_residual + weight * echo.value;
    } else {
        const matrix24& jacobian = seen.line.jacobian;
        const matrix4 information = jacobian.transpose() * weight * jacobian;
        measured.state_weight += information;
        measured.weighted_state +=
            jacobian.transpose() * weighted_residual + information * d_fit.around();
    }
}

void viewer::weigh_lengths(const sighting& seen, const heard_path& path,
                           const term_weights& weights, const std::vector<float>& lengths_m,
                           float* ratios) const
{
    each_term<float>(seen, path, weights, [&](size_t, const auto& ratio_at) {
        add_ratios(ratio_at, lengths_m.data(), ratios, lengths_m.size());
    });
}

} // namespace gr::otfs_isac::tracking
