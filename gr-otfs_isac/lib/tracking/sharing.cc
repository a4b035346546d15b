// Weighs every path against every track, and shares them out.

#include "sharing.h"

#include "hidden_echoes.h"

namespace gr::otfs_isac::tracking {
namespace {

constexpr double detection_after_a_miss = 0.6; // of the usual: what hid a vehicle tends to last
constexpr double longer_deviation_m = 2.6;     // widens a car's gate to the far end of a bus
constexpr double clutter_cosine_density = 0.5; // its bearings are anywhere from -1 to 1
constexpr double repeat_weight = 0.5; // a path says the same of an echo in it at every update
// A path is beyond doubt if its owner is this certain, and the narrowest term has this share of it.
constexpr double plain_doubt = 0.01, plain_narrowest = 0.9;
constexpr double negligible_ownership = 1e-9;
constexpr double negligible_squared = 50; // standard deviations squared: a density of 1e-11

bearing_match match_of(const heard_path& path, const track_fit& fit, const expectation& expected,
                       const surroundings& around)
{
    const linear_bearing bearing(path, around.scan.nodes[path.node].is_line, fit.around().head<2>(),
                                 around.site.nodes_m[path.node]);
    const vector2& gradient = bearing.gradient;
    const track& body = fit.prior();
    return { bearing, bearing.innovation - gradient.dot(expected.place_step_m),
             gradient.dot(body.forward),
             bearing.variance +
                 square(gradient.dot(body.leftward())) * body_model::across_variance_m2(body),
             gradient.dot(expected.place_covariance * gradient) };
}

} // namespace

void sharing::share(const std::vector<track_fit>& fits, const std::vector<term_weights>& mixture,
                    bool are_rivals)
{
    const int nodes = d_around.site.nodes();
    d_expected.resize(mixture.size());
    d_cells.resize(mixture.size());
    d_counts.resize(mixture.size());
    d_candidates.clear();
    d_pairings.clear();
    std::vector<double> log_odds;
    int cell_index = 0;
    for (const track_fit& fit : fits) {
        log_odds.push_back(fit.expect(&d_expected[cell_index]));
        for (int node = 0; node < nodes; ++node, ++cell_index) {
            weigh_paths(fit, node, cell_index, mixture[cell_index]);
            count_paths(fit.prior(), node, cell_index);
        }
    }
    d_beliefs = propagate(d_candidates, d_counts, log_odds,
                          static_cast<int>(d_around.scan.paths.size()), are_rivals);
    d_is_plain = d_around.bodies.are_points() && !fits.empty() && !fits[0].is_measured() &&
                 all_beyond_doubt();
}

void sharing::weigh_paths(const track_fit& fit, int node, int cell_index,
                          const term_weights& weights)
{
    const body_model& bodies = d_around.bodies;
    const expectation& expected = d_expected[cell_index];
    const echo& echo = d_cells[cell_index].echo = fit.echoes()[node];
    const double length_m = fit.prior().length_m;
    const size_t terms = bodies.terms().size();
    std::array<matrix2, max_terms> covariances;
    for (size_t term = 0; term < terms; ++term) {
        covariances[term] =
            expected.covariance + bodies.covariance(bodies.terms()[term], echo, length_m);
    }
    vector2 widest = covariances[terms - 1].diagonal();
    if (!fit.is_newborn()) {
        widest += (longer_deviation_m * echo.along).cwiseAbs2();
    }
    const double gate = -2 * std::log(1 - d_around.gate_probability);
    const double spreading_db = 20 * std::log10(echo.legs_m2);

    d_cells[cell_index].first_pairing = static_cast<int>(d_pairings.size());
    const node_report& report = d_around.scan.nodes[node];
    for (int index = report.first_path; index < report.end_path; ++index) {
        const heard_path& path = d_around.scan.paths[index];
        const vector2 innovation = path.value - expected.value;
        // Each axis is gated by itself, which is quick and lets a few more paths through.
        if (!(square(innovation[1]) < gate * (widest[1] + path.covariance(1, 1)) &&
              square(innovation[0]) < gate * (widest[0] + path.covariance(0, 0)))) {
            continue;
        }
        pairing& pair = d_pairings.emplace_back();
        pair.innovation = innovation;
        pair.level_db = path.snr_db + spreading_db;
        pair.weight = 1 / path.clutter_density;
        if (!bodies.are_points()) {
            pair.weight *= strength_likelihood(d_around.levels_db[node] - pair.level_db);
        }
        pair.masking = closeness(innovation, path, bodies);
        pair.has_bearing = std::isfinite(path.bearing_variance);
        if (pair.has_bearing) {
            pair.match = match_of(path, fit, expected, d_around);
        }
        double ratio = 0;
        for (size_t term = 0; term < terms; ++term) {
            const echo_term& shape = bodies.terms()[term];
            const double forward_m = shape.place * length_m;
            double density = normal_density(vector2(innovation - forward_m * echo.along),
                                            matrix2(covariances[term] + path.covariance));
            if (pair.has_bearing) {
                const bearing_match& match = pair.match;
                const double variance = match.noise + match.uncertainty +
                                        body_model::bearing_variance(shape, match.along * length_m);
                density *= normal_density(match.innovation - forward_m * match.along, variance) /
                           clutter_cosine_density;
            }
            ratio += pair.ratios[term] = weights.of(term, length_m) * pair.weight * density;
        }
        d_candidates.push_back({ cell_index, index, ratio });
    }
    d_cells[cell_index].end_pairing = static_cast<int>(d_pairings.size());
}

void sharing::count_paths(const track& prior, int node, int cell_index)
{
    cell& cell = d_cells[cell_index];
    const expectation& expected = d_expected[cell_index];
    const node_report& report = d_around.scan.nodes[node];
    double total_closeness = 0;
    for (int index = cell.first_pairing; index < cell.end_pairing; ++index) {
        total_closeness += d_pairings[index].masking;
    }
    const double masking = masking_per_closeness(total_closeness);
    for (int index = cell.first_pairing; index < cell.end_pairing; ++index) {
        d_pairings[index].masking *= masking;
    }
    cell.too_slow = too_slow(expected, report.blind_rate_mps);
    const double on_baseline =
        lost_on_baseline(expected.value, d_around.site.baselines_m[node], d_around.bodies);
    const double in_view =
        (1 - masking * total_closeness) * (1 - cell.too_slow) * (1 - on_baseline);
    cell.hidden = 1 - in_view;
    const double lasting =
        detection_after_a_miss + (1 - detection_after_a_miss) * prior.heard[node];
    const double detection = report.reported ? d_around.detection_probability * lasting : 0;
    d_counts[cell_index] = path_count(1 - detection * in_view, detection, cell.echo.poisson_mean);
}

bool sharing::all_beyond_doubt() const
{
    for (size_t index = 0; index < d_pairings.size(); ++index) {
        const double ownership = d_beliefs.ownership[index];
        const double narrowest =
            ownership * d_pairings[index].ratios[0] / d_candidates[index].ratio;
        if (!(ownership < plain_doubt ||
              (ownership > 1 - plain_doubt && narrowest > plain_narrowest))) {
            return false;
        }
    }
    return true;
}

std::vector<measurement> sharing::measurements(int index, const track& prior)
{
    const body_model& bodies = d_around.bodies;
    const int nodes = d_around.site.nodes();
    std::vector<measurement> by_node(nodes);
    for (int node = 0; node < nodes; ++node) {
        const int cell_index = index * nodes + node;
        cell& cell = d_cells[cell_index];
        measurement& measured = by_node[node];
        const node_report& report = d_around.scan.nodes[node];
        cell.unheard =
            report.reported ? d_counts[cell_index].miss / d_beliefs.evidence[cell_index] : 0;
        cell.fitting = 0;
        const size_t terms = bodies.terms().size();
        std::array<matrix2, max_terms> covariances;
        for (size_t term = 0; term < terms; ++term) {
            covariances[term] = bodies.covariance(bodies.terms()[term], cell.echo, prior.length_m);
        }
        for (int paired = cell.first_pairing; paired < cell.end_pairing; ++paired) {
            const pairing& pair = d_pairings[paired];
            const heard_path& path = d_around.scan.paths[d_candidates[paired].path];
            const double ownership = d_beliefs.ownership[paired];
            for (size_t term = 0; term < terms && ownership > negligible_ownership; ++term) {
                double owned = ownership * pair.ratios[term] / d_candidates[paired].ratio;
                owned = d_is_plain ? std::round(owned) : owned;
                cell.fitting += term + 1 < terms ? owned : 0;
                // With S the uncertainty of the prediction, a path that is a term's with the
                // probability p counts as one with the covariance (R + (1 - p) S) / p. That leaves
                // PDA's posterior covariance.
                const matrix2 precision =
                    owned * inverted(matrix2(covariances[term] + path.covariance +
                                             (1 - owned) * d_expected[cell_index].covariance));
                const echo_term& shape = bodies.terms()[term];
                const double forward_m = shape.place * prior.length_m;
                measured.weight += precision;
                measured.weighted_value += precision * (path.value - forward_m * cell.echo.along);
                if (pair.has_bearing) {
                    const bearing_match& match = pair.match;
                    const double weight =
                        owned / (match.noise + (1 - owned) * match.uncertainty +
                                 body_model::bearing_variance(shape, match.along * prior.length_m));
                    measured.place_weight += weight * outer(match.bearing.gradient);
                    measured.weighted_place += weight * match.bearing.gradient *
                                               (match.bearing.value - forward_m * match.along);
                }
            }
            // An echo that hides in a path has that path's rate. The path's range would be off to
            // the same side at every update, so it is not used.
            const double hiding = repeat_weight * pair.masking * cell.unheard /
                                  (covariances[terms - 1](1, 1) + path.covariance(1, 1));
            measured.weight(1, 1) += hiding;
            measured.weighted_value[1] += hiding * path.value[1];
        }
        cell.fitting = std::min(cell.fitting, 1.0);
        if (report.blind_rate_mps > 0) { // a rate near zero, which holds a stopped vehicle in place
            measured.weight(1, 1) +=
                cell.unheard * cell.too_slow / square(report.blind_rate_mps / 2);
        }
    }
    return by_node;
}

void sharing::weigh_shapes(int index, const std::vector<term_weights>& mixture, int cases,
                           const double* lengths_m, const double* shifts_m, double* sums) const
{
    const body_model& bodies = d_around.bodies;
    const int nodes = d_around.site.nodes();
    std::vector<double> ratios(cases), products(cases);
    for (int cell_index = index * nodes; cell_index < (index + 1) * nodes; ++cell_index) {
        const cell& cell = d_cells[cell_index];
        std::fill(products.begin(), products.end(), 0.0);
        for (int paired = cell.first_pairing; paired < cell.end_pairing; ++paired) {
            const pairing& pair = d_pairings[paired];
            const bearing_match& match = pair.match;
            const matrix2 noise = d_expected[cell_index].covariance +
                                  d_around.scan.paths[d_candidates[paired].path].covariance;
            std::fill(ratios.begin(), ratios.end(), 0.0);
            for (size_t term = 0; term < bodies.terms().size(); ++term) {
                // The cases differ only along one direction, so by the Sherman-Morrison formula
                // three products with the inverse covariance serve for them all.
                const echo_term& shape = bodies.terms()[term];
                const matrix2 covariance = noise + bodies.covariance(shape, cell.echo, 0);
                const matrix2 weight = inverted(covariance);
                const double along = cell.echo.along.dot(weight * cell.echo.along);
                const double cross = cell.echo.along.dot(weight * pair.innovation);
                const double own = pair.innovation.dot(weight * pair.innovation);
                if ((own - negligible_squared) * along > square(cross)) {
                    continue; // no place along the body's axis would explain this path
                }
                const double peak = pair.weight * d_beliefs.availability[paired] /
                                    (two_pi * std::sqrt(determinant(covariance)));
                for (int one = 0; one < cases; ++one) {
                    const double forward_m = shifts_m[one] + shape.place * lengths_m[one];
                    const double spread_m2 = square(shape.deviation * lengths_m[one]);
                    double volume = 1 + spread_m2 * along;
                    double squared = own - forward_m * (2 * cross - forward_m * along) -
                                     spread_m2 * square(cross - forward_m * along) / volume;
                    if (pair.has_bearing) {
                        const double variance =
                            match.noise + match.uncertainty +
                            body_model::bearing_variance(shape, match.along * lengths_m[one]);
                        squared += square(match.innovation - forward_m * match.along) / variance;
                        volume *= two_pi * variance * square(clutter_cosine_density);
                    }
                    if (squared < negligible_squared) {
                        ratios[one] += mixture[cell_index].of(term, lengths_m[one]) * peak *
                                       std::exp(-squared / 2) / std::sqrt(volume);
                    }
                }
            }
            for (int one = 0; one < cases; ++one) {
                products[one] = d_counts[cell_index].with_path(products[one], ratios[one]);
            }
        }
        for (int one = 0; one < cases; ++one) {
            sums[one] += std::log(d_counts[cell_index].evidence(products[one]));
        }
    }
}

} // namespace gr::otfs_isac::tracking
