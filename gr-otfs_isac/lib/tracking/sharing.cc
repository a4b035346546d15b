// Weighs every path against every track, and shares them out.

#include "sharing.h"

#include "hidden_echoes.h"

namespace gr::otfs_isac::tracking {
namespace {

constexpr double detection_after_a_miss = 0.6; // of the usual: what hid a vehicle tends to last
constexpr double repeat_weight = 0.5; // a path says the same of an echo in it at every update
// A path is beyond doubt if its owner is this certain, and the narrowest term has this share of it.
constexpr double plain_doubt = 0.01, plain_narrowest = 0.9;
constexpr double negligible_masking = 0.01;
constexpr double hopeless_log_odds =
    -5; // such a track is about to end, so its length is not weighed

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
    d_sightings.clear();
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
    cell& cell = d_cells[cell_index];
    cell.echo = fit.echoes()[node];
    const viewer view(d_around, fit, node, expected);
    cell.poisson_mean = view.passages(d_around.routes[node], d_passages);
    const double spreading_db = 20 * std::log10(cell.echo.legs_m2);

    const double* claims =
        d_outside_claims.empty()
            ? nullptr
            : &d_outside_claims[cell_index / d_around.site.nodes() * d_around.scan.paths.size()];
    cell.first_pairing = static_cast<int>(d_pairings.size());
    const node_report& report = d_around.scan.nodes[node];
    for (int index = report.first_path; index < report.end_path; ++index) {
        const heard_path& path = d_around.scan.paths[index];
        const size_t first = d_sightings.size();
        const double clutter_density =
            path.clutter_density * (1 + (claims != nullptr ? claims[index] : 0));
        double ratio = 0, straight = 0, outlying = 0;
        for (const passage& one : d_passages) {
            if (const auto found = view.sight(one, path, weights, clutter_density)) {
                const sighting& seen = d_sightings.emplace_back(*found);
                const double sum = seen.ratio();
                ratio += sum;
                straight += seen.route->bounces() == 0 ? sum : 0;
                outlying += seen.ratios[bodies.terms().size() - 1];
            }
        }
        const double masking = closeness(path.value - expected.value, path, bodies);
        // A path that is unlikely to be the track's may still hide its echo.
        if (d_sightings.size() > first || (masking > negligible_masking && !bodies.are_points())) {
            ratio = std::max(ratio, 1e-200); // it is divided by
            d_pairings.push_back({ path.snr_db + spreading_db, masking, straight / ratio,
                                   outlying / ratio, static_cast<int>(first),
                                   static_cast<int>(d_sightings.size()) });
            d_candidates.push_back({ cell_index, index, ratio });
        }
    }
    cell.end_pairing = static_cast<int>(d_pairings.size());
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
    d_counts[cell_index] = path_count(1 - detection * in_view, detection, cell.poisson_mean);
}

bool sharing::all_beyond_doubt() const
{
    for (size_t index = 0; index < d_pairings.size(); ++index) {
        const double ownership = d_beliefs.ownership[index];
        const double narrowest = ownership *
                                 d_sightings[d_pairings[index].first_sighting].ratios[0] /
                                 d_candidates[index].ratio;
        if (!(ownership < plain_doubt ||
              (ownership > 1 - plain_doubt && narrowest > plain_narrowest))) {
            return false;
        }
    }
    return true;
}

std::vector<measurement> sharing::measurements(int index, const track_fit& fit)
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
        const viewer view(d_around, fit, node, d_expected[cell_index]);
        const double widest_rate_variance =
            bodies.covariance(bodies.terms().back(), cell.echo, fit.prior().length_m)(1, 1);
        for (int paired = cell.first_pairing; paired < cell.end_pairing; ++paired) {
            const pairing& pair = d_pairings[paired];
            const heard_path& path = d_around.scan.paths[d_candidates[paired].path];
            const double scale = d_beliefs.ownership[paired] / d_candidates[paired].ratio;
            for (int seen = pair.first_sighting; seen < pair.end_sighting; ++seen) {
                per_term owned = d_sightings[seen].ratios;
                double total = 0;
                for (double& one : owned) {
                    total += one = d_is_plain ? std::round(scale * one) : scale * one;
                }
                if (total > negligible_ownership) {
                    cell.fitting += total - owned[bodies.terms().size() - 1];
                    view.measure(d_sightings[seen], path, owned, measured);
                }
            }
            // An echo that hides in a path has that path's rate. The path's range would be off to
            // the same side at every update, so it is not used.
            const double hiding = repeat_weight * pair.masking * cell.unheard /
                                  (widest_rate_variance + path.covariance(1, 1));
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

void sharing::weigh_lengths(int index, const track_fit& fit,
                            const std::vector<term_weights>& mixture,
                            const std::vector<double>& lengths_m, double* sums) const
{
    if (d_beliefs.log_odds[index] < hopeless_log_odds) {
        return;
    }
    const int nodes = d_around.site.nodes();
    std::vector<float> padded_m(lengths_m.begin(), lengths_m.end());
    constexpr size_t at_once = viewer::lengths_at_once;
    padded_m.resize((padded_m.size() + at_once - 1) / at_once * at_once);
    std::vector<float> ratios(padded_m.size());
    std::vector<double> products(lengths_m.size());
    for (int node = 0; node < nodes; ++node) {
        const int cell_index = index * nodes + node;
        const cell& cell = d_cells[cell_index];
        const viewer view(d_around, fit, node, d_expected[cell_index]);
        std::fill(products.begin(), products.end(), 0.0);
        for (int paired = cell.first_pairing; paired < cell.end_pairing; ++paired) {
            const pairing& pair = d_pairings[paired];
            if (pair.first_sighting == pair.end_sighting) {
                continue;
            }
            std::fill(ratios.begin(), ratios.end(), 0.0F);
            for (int seen = pair.first_sighting; seen < pair.end_sighting; ++seen) {
                view.weigh_lengths(d_sightings[seen],
                                   d_around.scan.paths[d_candidates[paired].path],
                                   mixture[cell_index], padded_m, ratios.data());
            }
            for (size_t one = 0; one < lengths_m.size(); ++one) {
                products[one] = d_counts[cell_index].with_path(
                    products[one], ratios[one] * d_beliefs.availability[paired]);
            }
        }
        for (size_t one = 0; one < lengths_m.size(); ++one) {
            sums[one] += std::log(d_counts[cell_index].evidence(products[one]));
        }
    }
}

} // namespace gr::otfs_isac::tracking
