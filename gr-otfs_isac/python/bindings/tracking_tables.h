// Converts between the tracker's structs and the tables of the package `fusion`, whose columns are
// read by their names.

#pragma once

#include "number_arrays.h"

#include "tracking/routes.h"
#include "tracking/track.h"

namespace gr::otfs_isac::tracking {

using bindings::numbers;
using bindings::reader;
using bindings::writer;
namespace py = pybind11;

inline scan scan_of(const py::handle& table, const py::handle& clutter_density)
{
    const size_t count = py::len(table.attr("nodes")), nodes = py::len(table.attr("reported"));
    scan made{ std::vector<heard_path>(count), std::vector<node_report>(nodes) };
    reader values(table, "values", 2 * count), covariances(table, "covariances", 4 * count),
        snr_db(table, "snr_db", count), axes(table, "bearing_axes", 3 * count),
        cosines(table, "bearing_cosines", count), variances(table, "bearing_variances", count),
        owners(table, "nodes", count), densities(clutter_density, count);
    for (heard_path& path : made.paths) {
        values.fill(path.value);
        covariances.fill(path.covariance);
        axes.fill(path.bearing_axis);
        path.snr_db = snr_db.next();
        path.bearing_cosine = cosines.next();
        path.bearing_variance = variances.next();
        path.node = static_cast<int>(owners.next());
        path.clutter_density = densities.next();
    }
    reader reported(table, "reported", nodes), has_array(table, "has_array", nodes),
        is_line(table, "is_line", nodes), blind_rates_mps(table, "blind_rates_mps", nodes);
    int end = 0;
    for (int node = 0; node < static_cast<int>(nodes); ++node) {
        const int first = end;
        while (end < static_cast<int>(count) && made.paths[end].node == node) {
            ++end;
        }
        made.nodes[node] = { reported.next() != 0,
                             has_array.next() != 0,
                             is_line.next() != 0,
                             blind_rates_mps.next(),
                             first,
                             end };
    }
    if (end != static_cast<int>(count)) {
        throw py::value_error("a scan's paths must be in the order of their nodes");
    }
    return made;
}

inline site site_of(const py::handle& errors)
{
    const size_t nodes = py::len(errors.attr("baselines_m")), count = 3 * nodes + 1;
    const auto matrix = [&](const char* field, size_t rows) {
        Eigen::MatrixXd made(rows, count);
        reader(errors, field, rows * count).fill(made);
        return made;
    };
    site made{ std::vector<vector3>(nodes),
               reader(errors, "baselines_m", nodes).all(),
               reader(errors, "range_offsets_m", nodes).all(),
               matrix("offset_jacobian", nodes),
               errors.attr("near_side_share").cast<double>(),
               matrix("covariance", count),
               matrix("likeliest_covariance", count),
               errors.attr("other_terms_probability").cast<double>() };
    reader nodes_m(errors, "nodes_m", 3 * nodes);
    for (vector3& node_m : made.nodes_m) {
        nodes_m.fill(node_m);
    }
    return made;
}

/// `table` is a `planes.Planes`.
inline std::vector<wall> walls_of(const py::handle& table)
{
    const size_t count = py::len(table);
    std::vector<wall> walls(count);
    reader normals(table, "normals", 2 * count), offsets_m(table, "offsets_m", count),
        deviations_m(table, "deviations_m", count), spans_m(table, "spans_m", 2 * count);
    for (wall& one : walls) {
        normals.fill(one.normal);
        one.offset_m = offsets_m.next();
        one.deviation_m = deviations_m.next();
        spans_m.fill(one.span_m);
    }
    return walls;
}

/// With all but what has to do with the nodes. `sizes_m` is the lengths and the widths.
inline std::vector<track> bodies_of(const py::handle& table, const py::tuple& sizes_m)
{
    const size_t count = py::len(table);
    std::vector<track> tracks(count);
    reader means(table, "mean", 6 * count), covariances(table, "covariance", 36 * count),
        headings_rad(table, "heading_rad", count), log_odds(table, "log_odds", count),
        identities(table, "identity", count), lengths_m(sizes_m[0], count),
        widths_m(sizes_m[1], count);
    for (track& one : tracks) {
        means.fill(one.mean);
        covariances.fill(one.covariance);
        const double heading_rad = headings_rad.next();
        one.forward = { std::cos(heading_rad), std::sin(heading_rad) };
        one.length_m = lengths_m.next();
        one.width_m = widths_m.next();
        one.log_odds = log_odds.next();
        one.identity = static_cast<int>(identities.next());
    }
    return tracks;
}

inline std::vector<track> tracks_of(const py::handle& table, const py::tuple& sizes_m, size_t nodes)
{
    std::vector<track> tracks = bodies_of(table, sizes_m);
    const size_t cells = tracks.size() * nodes, errors = 3 * nodes + 1;
    reader jacobians(table, "site_jacobian", tracks.size() * 6 * errors),
        heard(table, "heard", cells), weights(table, "weights", 4 * cells),
        weighted_values(table, "weighted_values", 2 * cells), places(table, "places", 6 * cells);
    for (track& one : tracks) {
        one.site_jacobian.resize(6, static_cast<Eigen::Index>(errors));
        jacobians.fill(one.site_jacobian);
        one.measured.resize(nodes);
        for (measurement& measured : one.measured) {
            one.heard.push_back(heard.next());
            weights.fill(measured.weight);
            weighted_values.fill(measured.weighted_value);
            for (int row = 0; row < 2; ++row) {
                places.fill(measured.place_weight.row(row));
                measured.weighted_place[row] = places.next();
            }
        }
    }
    return tracks;
}

/// The columns `weights`, `weighted_values` and `places` of tracks or of proposals.
template <typename Row>
py::dict measurements_of(const std::vector<Row>& rows, size_t nodes)
{
    const size_t count = rows.size();
    writer weights{ count, nodes, 2, 2 }, values{ count, nodes, 2 }, places{ count, nodes, 2, 3 };
    for (const Row& one : rows) {
        for (const measurement& measured : one.measured) {
            weights.put_all(measured.weight);
            values.put_all(measured.weighted_value);
            for (int row = 0; row < 2; ++row) {
                places.put_all(measured.place_weight.row(row));
                places.put(measured.weighted_place[row]);
            }
        }
    }
    return py::dict(py::arg("weights") = weights.values, py::arg("weighted_values") = values.values,
                    py::arg("places") = places.values);
}

} // namespace gr::otfs_isac::tracking
