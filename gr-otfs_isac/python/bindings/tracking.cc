// The tracker's inner loops, on the tables of the package `fusion`.

#include "tracking_tables.h"

#include "tracking/association.h"
#include "tracking/births.h"
#include "tracking/duplicates.h"
#include "tracking/reflections.h"
#include "tracking/wall_evidence.h"

namespace gr::otfs_isac::bindings {
namespace {

using namespace tracking;

py::dict posteriors_of(const association& found)
{
    const std::vector<track> tracks = found.posteriors();
    const size_t count = tracks.size(), nodes = found.around().site.nodes();
    writer means{ count, 6 }, covariances{ count, 6, 6 }, jacobians{ count, 6, 3 * nodes + 1 },
        log_odds{ count }, heard{ count, nodes };
    for (const track& one : tracks) {
        means.put_all(one.mean);
        covariances.put_all(one.covariance);
        jacobians.put_all(one.site_jacobian);
        log_odds.put(one.log_odds);
        for (const double probability : one.heard) {
            heard.put(probability);
        }
    }
    py::dict columns = measurements_of(tracks, nodes);
    columns["mean"] = means.values;
    columns["covariance"] = covariances.values;
    columns["site_jacobian"] = jacobians.values;
    columns["log_odds"] = log_odds.values;
    columns["heard"] = heard.values;
    return columns;
}

/// The fields of `association.Sharing`.
py::dict sharing_of(const association& found)
{
    const sharing& shared = found.shared();
    const size_t count = found.fits().size(), nodes = found.around().site.nodes();
    writer evidence{ count, nodes }, hidden{ count, nodes }, fitting{ count, nodes };
    for (size_t index = 0; index < count * nodes; ++index) {
        const cell& cell = shared.cells()[index];
        evidence.put(shared.beliefs().evidence[index]);
        hidden.put(cell.unheard * cell.hidden);
        fitting.put(cell.fitting);
    }
    const size_t pairings = shared.pairings().size();
    std::vector<py::ssize_t> tracks, paths;
    writer claims{ pairings }, levels_db{ pairings }, straight{ pairings };
    for (size_t index = 0; index < pairings; ++index) {
        const candidate& one = shared.candidates()[index];
        const pairing& pair = shared.pairings()[index];
        tracks.push_back(one.cell / static_cast<int>(nodes));
        paths.push_back(one.path);
        claims.put(shared.beliefs().claims[index] * (1 - pair.outlying));
        levels_db.put(pair.level_db);
        straight.put(pair.straight);
    }
    const auto indices = [](const std::vector<py::ssize_t>& values) {
        return array<py::ssize_t>(static_cast<py::ssize_t>(values.size()), values.data());
    };
    return py::dict(py::arg("evidence") = evidence.values, py::arg("hidden") = hidden.values,
                    py::arg("fitting") = fitting.values, py::arg("tracks") = indices(tracks),
                    py::arg("paths") = indices(paths),
                    py::arg("ownership") = array_of(shared.beliefs().ownership),
                    py::arg("claims") = claims.values, py::arg("levels_db") = levels_db.values,
                    py::arg("straight") = straight.values);
}

std::unique_ptr<association> associate(const py::handle& tracks, const py::handle& scan,
                                       const py::handle& background, const site& site,
                                       const py::handle& bodies, const py::handle& settings,
                                       const py::handle& found_at, bool are_rivals, int max_passes)
{
    const size_t nodes = site.nodes();
    surroundings around{ scan_of(scan, background.attr("clutter_density")),
                         site,
                         { vector_of<vector2>(bodies.attr("resolution")),
                           bodies.attr("are_points").cast<bool>() },
                         reader(background.attr("strength"), "levels_db", nodes).all(),
                         settings.attr("detection_probability").cast<double>(),
                         settings.attr("gate_probability").cast<double>(),
                         walls_of(background.attr("walls")),
                         {} };
    if (around.scan.nodes.size() != nodes || max_passes < 1) {
        throw py::value_error("an association needs a pass, and a scan of the site's nodes");
    }
    std::vector<vector4> states(found_at.is_none() ? 0 : py::len(tracks));
    if (!states.empty()) {
        reader values(found_at, 4 * states.size());
        for (vector4& state : states) {
            values.fill(state);
        }
    }
    std::vector<track> priors =
        tracks_of(tracks, bodies.attr("sizes_m")(tracks.attr("length_belief")), nodes);
    const py::gil_scoped_release unlocked;
    return std::make_unique<association>(std::move(around), std::move(priors), states, are_rivals,
                                         max_passes);
}

std::unique_ptr<association> challenge(const association& settled, const py::handle& tracks,
                                       const py::tuple& sizes_m, const numbers& displaced,
                                       int max_passes)
{
    std::vector<track> challengers = tracks_of(tracks, sizes_m, settled.around().site.nodes());
    displacement table(challengers.size(), std::vector<bool>(settled.fits().size()));
    reader values(displaced, challengers.size() * settled.fits().size());
    for (std::vector<bool>& row : table) {
        std::generate(row.begin(), row.end(), [&] { return values.next() != 0; });
    }
    const py::gil_scoped_release unlocked;
    return std::make_unique<association>(settled, std::move(challengers), table,
                                         std::max(max_passes, 1));
}

numbers weigh_lengths(const association& found, const std::vector<double>& lengths_m)
{
    const size_t count = found.fits().size(), cases = lengths_m.size();
    std::vector<double> sums(count * cases);
    for (size_t index = 0; index < count; ++index) {
        found.shared().weigh_lengths(static_cast<int>(index), found.fits()[index], found.mixture(),
                                     lengths_m, &sums[index * cases]);
    }
    return numbers({ count, cases }, sums.data());
}

numbers weigh_walls(const association& found, const py::handle& walls,
                    const std::vector<int>& witnesses, const numbers& clutter_density)
{
    for (const int witness : witnesses) {
        if (static_cast<size_t>(witness) >= found.fits().size()) {
            throw py::value_error("a wall's witness is no track");
        }
    }
    return array_of(wall_evidence(found, walls_of(walls), witnesses,
                                  reader(clutter_density, found.around().scan.paths.size()).all()));
}

py::tuple site_evidence(const association& found, const numbers& shares)
{
    const Eigen::Index errors = found.around().site.covariance.rows();
    Eigen::MatrixXd curvature = Eigen::MatrixXd::Zero(errors, errors);
    Eigen::VectorXd gradient = Eigen::VectorXd::Zero(errors);
    reader values(shares, found.fits().size());
    for (const track_fit& fit : found.fits()) {
        if (const double share = values.next(); share > 0) {
            fit.add_site_evidence(share, curvature, gradient);
        }
    }
    return py::make_tuple(numbers({ errors, errors }, curvature.data()), // which is symmetric
                          numbers(errors, gradient.data()));
}

/// Of positive definite matrices [matrix, row, column]: the inverses, and the log determinants.
py::tuple invert(const numbers& matrices)
{
    const size_t count = matrices.shape(0), size = matrices.shape(1);
    reader all(matrices, count * size * size);
    writer inverses{ count, size, size }, log_determinants{ count };
    Eigen::MatrixXd matrix(size, size);
    for (size_t index = 0; index < count; ++index) {
        all.fill(matrix);
        double sum = 0;
        inverses.put_all(swept(matrix, [&](double scale) { sum -= std::log(scale); }));
        log_determinants.put(sum);
    }
    return py::make_tuple(inverses.values, log_determinants.values);
}

py::tuple observe(const site& site, const numbers& states)
{
    const size_t count = states.shape(0), nodes = site.nodes(), errors = 3 * nodes + 1;
    writer values{ count, nodes, 2 }, jacobians{ count, nodes, 2, 4 },
        of_errors{ count, nodes, 2, errors };
    reader all(states, 4 * count);
    Eigen::Matrix<double, 2, Eigen::Dynamic> slopes(2, errors);
    for (size_t index = 0; index < count; ++index) {
        vector4 state;
        all.fill(state);
        for (int node = 0; node < site.nodes(); ++node) {
            const observation seen = site.observe(state, node);
            slopes.setZero();
            for (int column = 0; column < errors_per_node; ++column) {
                slopes.col(site.errors_of(node)[column]) += seen.slopes.col(column);
            }
            values.put_all(seen.value);
            jacobians.put_all(seen.jacobian);
            of_errors.put_all(slopes);
        }
    }
    return py::make_tuple(values.values, jacobians.values, of_errors.values);
}

/// `wanted` is a `births.Search`.
py::dict propose_births(const py::handle& wanted, const py::handle& table,
                        const py::handle& clutter_density, const site& site)
{
    scan scan = scan_of(table, clutter_density);
    if (static_cast<int>(scan.nodes.size()) != site.nodes()) {
        throw py::value_error("births need a scan of the site's nodes");
    }
    const birth_search search{ wanted.attr("length_m").cast<double>(),
                               vector_of<vector2>(wanted.attr("resolution")),
                               vector_of<vector4>(wanted.attr("prior_mean")),
                               vector_of<vector4>(wanted.attr("prior_variances")),
                               vector_of<vector2>(wanted.attr("reach_m")),
                               mask_of(wanted.attr("is_seed"), scan.paths.size()),
                               mask_of(wanted.attr("is_free"), scan.paths.size()),
                               table.attr("starting_nodes").cast<int>(),
                               wanted.attr("max_proposals").cast<int>() };
    std::vector<proposal> proposals;
    {
        const py::gil_scoped_release unlocked;
        proposals = propose(search, std::move(scan), site);
    }
    writer states{ proposals.size(), 4 };
    for (const proposal& one : proposals) {
        states.put_all(one.state);
    }
    py::dict columns = measurements_of(proposals, site.nodes());
    columns["states"] = states.values;
    return columns;
}

numbers reflection_densities_of(const py::handle& table, const py::handle& are_moving,
                                const numbers& resolution)
{
    // The paths' clutter density is what this helps to find, so any column will do for it.
    const scan scan = scan_of(table, table.attr("snr_db"));
    const auto densities =
        reflections(scan, mask_of(are_moving, scan.paths.size()), vector_of<vector2>(resolution));
    writer both{ densities.size(), 2 };
    for (const reflection_densities& one : densities) {
        both.put(one.far);
        both.put(one.near);
    }
    return both.values;
}

py::tuple propagate_beliefs(const std::vector<int>& cells, const std::vector<int>& paths,
                            const std::vector<double>& ratios, const py::handle& table,
                            const std::vector<double>& log_odds, int path_count)
{
    const size_t count = py::cast<numbers>(table.attr("miss")).size();
    reader miss(table, "miss", count), detection(table, "detection", count),
        poisson_mean(table, "poisson_mean", count);
    std::vector<tracking::path_count> counts;
    counts.reserve(count);
    for (size_t cell = 0; cell < count; ++cell) {
        counts.emplace_back(miss.next(), detection.next(), poisson_mean.next());
    }
    std::vector<candidate> candidates;
    for (size_t index = 0; index < cells.size(); ++index) {
        if (static_cast<size_t>(cells[index]) >= count || paths.at(index) < 0 ||
            paths[index] >= path_count) {
            throw py::value_error("a pairing names a track or a path that is not there");
        }
        candidates.push_back({ cells[index], paths[index], ratios.at(index) });
    }
    const beliefs found = propagate(candidates, counts, log_odds, path_count, true);
    return py::make_tuple(array_of(found.log_odds), array_of(found.evidence),
                          array_of(found.ownership));
}

} // namespace

void bind_tracking(py::module& module)
{
    py::class_<site>(module, "site").def(py::init(&site_of)).def("observe", &observe);
    py::class_<association>(module, "association")
        .def(py::init(&associate))
        .def("challenged", &challenge)
        .def("posteriors", &posteriors_of)
        .def("sharing", &sharing_of)
        .def("weigh_lengths", &weigh_lengths)
        .def("weigh_walls", &weigh_walls)
        .def("site_evidence", &site_evidence);
    module.def("invert", &invert);
    module.def("propose_births", &propose_births);
    module.def("reflection_densities", &reflection_densities_of);
    module.def("propagate_beliefs", &propagate_beliefs);
    module.def("distinct_tracks", [](const py::handle& tracks, const py::tuple& sizes_m) {
        return distinct(bodies_of(tracks, sizes_m));
    });
}

} // namespace gr::otfs_isac::bindings
