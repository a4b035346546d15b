// Proposes new vehicles from the paths that no track explains.

#include "births.h"

#include "intersections.h"

#include <set>

namespace gr::otfs_isac::tracking {
namespace {

constexpr int no_path = -1;
constexpr double unstated_error_bins = 0.1; // lets through paths that their neighbours have pulled
constexpr double long_m = 8;                // between the classes of vehicle
constexpr double body_rate_mps = 0.5;       // spread of one body's range rates
constexpr double gate = 16;                 // squared standard deviations
constexpr double min_seed_ratio = 0.3;  // of a path's highest possible likelihood to the clutter's
constexpr size_t max_seed_pairs = 4000; // limits the work: vehicles beyond it start at a later scan
constexpr double paths_per_body = 3;    // at one node
constexpr double same_body_cell = 3;    // in metres and m/s
constexpr double settled_step = 0.05;   // squared standard deviations; the next would be far less

struct sketch {
    vector4 state;
    std::vector<int> paths; ///< one for each node, or `no_path`
    double score = 0;       ///< a rough log-likelihood ratio
};

class searcher
{
public:
    searcher(const birth_search& search, scan scan, const site& site)
        : d_search(search),
          d_scan(std::move(scan)),
          d_site(site),
          d_prior_information(search.prior_variances.cwiseInverse())
    {
        // Before its heading is known, a body spreads its echoes alike in all directions.
        const matrix2 spread =
            covariance_of({ search.length_m / 2, search.length_m > 0 ? body_rate_mps : 0 }) +
            covariance_of(unstated_error_bins * search.resolution);
        for (int node = 0; node < site.nodes(); ++node) {
            const auto errors = site.errors_of(node);
            double bias_m2 = 0;
            for (const int first : errors) {
                for (const int second : errors) {
                    bias_m2 += site.offset_jacobian(node, first) * site.covariance(first, second) *
                               site.offset_jacobian(node, second);
                }
            }
            const node_report& report = d_scan.nodes[node];
            for (int index = report.first_path; index < report.end_path; ++index) {
                heard_path& path = d_scan.paths[index];
                path.value[0] -= site.range_offsets_m[node];
                path.covariance += spread;
                path.covariance(0, 0) += bias_m2;
                d_seed_values.push_back(path.value);
                d_weights.push_back(inverted(path.covariance));
            }
        }
    }

    std::vector<proposal> run()
    {
        sketch_all(seeds());
        std::vector<proposal> proposals;
        for (const sketch* best : worth_a_fit()) {
            proposal& made = proposals.emplace_back();
            made.state = best->state;
            fit(best->paths, made.state, 4);
            made.measured.resize(d_site.nodes());
            for (int node = 0; node < d_site.nodes(); ++node) {
                if (best->paths[node] != no_path) {
                    measurement& measured = made.measured[node];
                    measured = measurement_of(best->paths[node], best->state);
                    measured.weighted_value +=
                        measured.weight.col(0) * d_site.range_offsets_m[node];
                }
            }
        }
        return proposals;
    }

private:
    std::vector<int> seeds()
    {
        std::vector<int> paths;
        for (int index = 0; index < static_cast<int>(d_scan.paths.size()); ++index) {
            const heard_path& path = d_scan.paths[index];
            const double peak = 1 / (two_pi * std::sqrt(determinant(path.covariance)));
            if (d_search.is_seed[index] && peak > min_seed_ratio * path.clutter_density) {
                paths.push_back(index);
            }
        }
        return d_search.length_m > 0 ? one_for_each_body(std::move(paths)) : paths;
    }

    /// The strongest of the paths that may be one body's, strongest first.
    std::vector<int> one_for_each_body(std::vector<int> paths)
    {
        const auto& all = d_scan.paths;
        std::stable_sort(paths.begin(), paths.end(),
                         [&](int a, int b) { return all[a].snr_db > all[b].snr_db; });
        const auto squared = [&](int path, const vector2& apart) -> vector2 {
            return apart.cwiseAbs2().cwiseQuotient(all[path].covariance.diagonal());
        };
        // The ends of a long body are far from its middle, so its seed lies between the outermost
        // of its paths. Those are within 2.5 lengths in range, and have nearly the same rate.
        for (const int path : d_search.length_m > long_m ? paths : std::vector<int>()) {
            double nearest_m = all[path].value[0], farthest_m = nearest_m;
            for (const int other : paths) {
                const vector2 apart = squared(path, all[path].value - all[other].value);
                if (all[other].node == all[path].node && apart[0] < 25 && apart[1] < 0.5) {
                    nearest_m = std::min(nearest_m, all[other].value[0]);
                    farthest_m = std::max(farthest_m, all[other].value[0]);
                }
            }
            d_seed_values[path][0] = (nearest_m + farthest_m) / 2;
        }
        std::vector<int> kept;
        for (auto path = paths.begin(); path != paths.end(); ++path) {
            if (std::none_of(paths.begin(), path, [&](int stronger) {
                    return all[stronger].node == all[*path].node &&
                           squared(*path, d_seed_values[*path] - d_seed_values[stronger]).sum() < 2;
                })) {
                kept.push_back(*path);
            }
        }
        return kept;
    }

    void sketch_all(const std::vector<int>& paths)
    {
        const auto& nodes_m = d_site.nodes_m;
        std::vector<std::vector<int>> by_node(d_site.nodes());
        std::vector<int> aimed;
        for (const int index : paths) {
            const heard_path& path = d_scan.paths[index];
            (std::isfinite(path.bearing_variance) ? aimed : by_node[path.node]).push_back(index);
        }
        by_node.erase(std::remove(by_node.begin(), by_node.end(), std::vector<int>()),
                      by_node.end());
        // Neighbours in the list come first, so that every node has its turn before the limit.
        size_t pairs = 0;
        for (size_t step = 1; step < by_node.size(); ++step) {
            for (size_t node = 0; node + step < by_node.size() && pairs < max_seed_pairs; ++node) {
                pairs += by_node[node].size() * by_node[node + step].size();
                for (const int first : by_node[node]) {
                    for (const int second : by_node[node + step]) {
                        sketch_pair(first, second);
                    }
                }
            }
        }
        for (const int index : aimed) {
            const heard_path& path = d_scan.paths[index];
            if (d_search.is_free[index]) {
                two_places places =
                    intersect_bearing(d_seed_values[index][0], path.bearing_axis,
                                      path.bearing_cosine, nodes_m[0], nodes_m[path.node]);
                if (!d_scan.nodes[path.node].is_line) {
                    places[1].reset();
                }
                sketch_at(places, index, index);
            }
        }
    }

    void sketch_pair(int first, int second)
    {
        if (d_search.is_free[first] || d_search.is_free[second]) {
            const auto& nodes_m = d_site.nodes_m;
            sketch_at(intersect_ellipses({ d_seed_values[first][0], d_seed_values[second][0] },
                                         nodes_m[0], nodes_m[d_scan.paths[first].node],
                                         nodes_m[d_scan.paths[second].node]),
                      first, second);
        }
    }

    void sketch_at(const two_places& places_m, int first, int second)
    {
        for (const auto& place_m : places_m) {
            if (!place_m || !((*place_m - d_search.prior_mean.head<2>()).array().abs() <=
                              d_search.reach_m.array())
                                 .all()) {
                continue;
            }
            sketch made{ { place_m->x(), place_m->y(), 0, 0 },
                         std::vector<int>(d_site.nodes(), no_path) };
            made.paths[d_scan.paths[first].node] = first;
            made.paths[d_scan.paths[second].node] = second;
            add_likeliest_paths(made, fit(made.paths, made.state, 2));
            const vector4 offset = made.state - d_search.prior_mean;
            made.score -= offset.cwiseAbs2().dot(d_prior_information) / 2;
            const auto silent = std::count(made.paths.begin(), made.paths.end(), no_path);
            if (d_site.nodes() - silent >= d_search.starting_nodes && std::isfinite(made.score)) {
                d_sketches.push_back(std::move(made));
            }
        }
    }

    linear_bearing bearing_of(const heard_path& path, const vector4& around) const
    {
        linear_bearing bearing(path, d_scan.nodes[path.node].is_line, around.head<2>(),
                               d_site.nodes_m[path.node]);
        bearing.variance += bearing.gradient.squaredNorm() * square(d_search.length_m / 3);
        return bearing;
    }

    measurement measurement_of(int index, const vector4& around) const
    {
        measurement measured{ d_weights[index], d_weights[index] * d_seed_values[index] };
        if (std::isfinite(d_scan.paths[index].bearing_variance)) {
            const linear_bearing bearing = bearing_of(d_scan.paths[index], around);
            measured.place_weight = outer(bearing.gradient) / bearing.variance;
            measured.weighted_place = bearing.gradient * (bearing.value / bearing.variance);
        }
        return measured;
    }

    /// Gauss-Newton steps from `state` toward the best fit of these paths. Returns its covariance.
    matrix4 fit(const std::vector<int>& paths, vector4& state, int max_steps) const
    {
        const vector4 start = state;
        matrix4 covariance = matrix4::Zero();
        for (int steps = 0; steps < max_steps; ++steps) {
            matrix4 information = d_prior_information.asDiagonal();
            vector4 gradient = d_prior_information.cwiseProduct(d_search.prior_mean - state);
            const leg outward(state, d_site.nodes_m[0]);
            for (int node = 0; node < d_site.nodes(); ++node) {
                if (paths[node] == no_path) {
                    continue;
                }
                const leg inward(state, d_site.nodes_m[node]);
                const matrix24 jacobian = outward.jacobian() + inward.jacobian();
                const measurement measured = measurement_of(paths[node], start);
                information.noalias() += jacobian.transpose() * (measured.weight * jacobian);
                information.topLeftCorner<2, 2>() += measured.place_weight;
                gradient.noalias() +=
                    jacobian.transpose() *
                    (measured.weighted_value - measured.weight * (outward.value + inward.value));
                gradient.head<2>() +=
                    measured.weighted_place - measured.place_weight * state.head<2>();
            }
            covariance = inverted(information).matrix;
            const vector4 step = covariance * gradient;
            state += step;
            if (step.dot(gradient) < settled_step) {
                break;
            }
        }
        return covariance;
    }

    /// Scores a sketch by all paths near its echoes, and gives it the likeliest at each other node.
    void add_likeliest_paths(sketch& made, const matrix4& covariance) const
    {
        const leg outward(made.state, d_site.nodes_m[0]);
        for (int node = 0; node < d_site.nodes(); ++node) {
            const leg inward(made.state, d_site.nodes_m[node]);
            const vector2 expected = outward.value + inward.value;
            const matrix24 jacobian = outward.jacobian() + inward.jacobian();
            const matrix2 uncertainty = jacobian * covariance * jacobian.transpose();
            const node_report& report = d_scan.nodes[node];
            double best = 0, product = 1;
            int likeliest = no_path;
            for (int index = report.first_path; index < report.end_path; ++index) {
                const heard_path& path = d_scan.paths[index];
                const vector2 error = path.value - expected;
                if (square(error[1]) >= gate * (uncertainty(1, 1) + path.covariance(1, 1)) ||
                    square(error[0]) >= gate * (uncertainty(0, 0) + path.covariance(0, 0))) {
                    continue;
                }
                const matrix2 total = uncertainty + path.covariance;
                double squared = error.dot(inverted(total) * error);
                if (squared < gate && std::isfinite(path.bearing_variance)) {
                    const linear_bearing bearing = bearing_of(path, made.state);
                    const double of_state =
                        bearing.gradient.dot(covariance.topLeftCorner<2, 2>() * bearing.gradient);
                    squared += square(bearing.innovation) / (bearing.variance + of_state);
                }
                if (squared < gate) {
                    const double ratio =
                        std::exp(-squared / 2) /
                        (two_pi * std::sqrt(determinant(total)) * path.clutter_density);
                    product = std::min(product * (1 + paths_per_body * ratio), 1e260);
                    likeliest = ratio > best ? index : likeliest;
                    best = std::max(best, ratio);
                }
            }
            made.paths[node] = made.paths[node] == no_path ? likeliest : made.paths[node];
            if (best > 0) {
                made.score += std::log(d_search.length_m > 0 ? product : 1 + best);
            }
        }
    }

    /// The best sketches that differ from each other.
    std::vector<const sketch*> worth_a_fit() const
    {
        std::vector<const sketch*> ranked, leading, others;
        for (const sketch& one : d_sketches) {
            ranked.push_back(&one);
        }
        std::stable_sort(ranked.begin(), ranked.end(),
                         [](const sketch* a, const sketch* b) { return a->score > b->score; });
        // Sketches of one body differ in their paths, but fall into one cell of the state space.
        const bool by_cell = d_search.length_m > 0 || d_scan.has_arrays();
        std::set<std::array<double, 4>> cells;
        std::set<std::vector<int>> choices;
        std::vector<bool> has_led(d_scan.paths.size());
        const auto most = static_cast<size_t>(d_search.max_proposals);
        for (const sketch* one : ranked) {
            const vector4 cell = (one->state / same_body_cell).array().floor();
            if (!(by_cell ? cells.insert({ cell[0], cell[1], cell[2], cell[3] }).second
                          : choices.insert(one->paths).second)) {
                continue;
            }
            // Each path's best sketch comes first, so that no part of the scene crowds out another.
            bool leads = false;
            for (const int path : one->paths) {
                if (path != no_path && !has_led[path]) {
                    has_led[path] = leads = true;
                }
            }
            (leads ? leading : others).push_back(one);
            if (leading.size() == most) {
                break;
            }
        }
        leading.insert(leading.end(), others.begin(), others.end());
        leading.resize(std::min(leading.size(), most));
        return leading;
    }

    const birth_search& d_search;
    scan d_scan; ///< without the nodes' biases, and with the class's spread in its covariances
    const site& d_site;
    vector4 d_prior_information;
    std::vector<vector2> d_seed_values; ///< for each path, as are the weights
    std::vector<matrix2> d_weights;
    std::vector<sketch> d_sketches;
};

} // namespace

std::vector<proposal> propose(const birth_search& search, scan scan, const site& site)
{
    return searcher(search, std::move(scan), site).run();
}

} // namespace gr::otfs_isac::tracking
