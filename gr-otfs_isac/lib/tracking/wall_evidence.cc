// Weighs walls by the copies that they would make.

#include "wall_evidence.h"

namespace gr::otfs_isac::tracking {
namespace {

/// The density of all that each path could be, were there no walls: clutter or a straight echo.
std::vector<double> other_sources(const sharing& shared,
                                  const std::vector<double>& clutter_densities)
{
    std::vector<double> densities = clutter_densities;
    for (size_t index = 0; index < shared.candidates().size(); ++index) {
        const int path = shared.candidates()[index].path;
        densities[path] += clutter_densities[path] * shared.beliefs().claims[index] *
                           shared.pairings()[index].straight;
    }
    return densities;
}

/// One node's log-likelihood ratio for the copies by these routes, as a Poisson process.
double node_evidence(const association& found, int node, const std::vector<route>& routes,
                     const std::vector<int>& witnesses, const std::vector<double>& densities)
{
    const surroundings& around = found.around();
    const node_report& report = around.scan.nodes[node];
    std::vector<double> ratios(report.end_path - report.first_path);
    std::vector<passage> open;
    double evidence = 0;
    for (const int witness : witnesses) {
        const int cell = witness * around.site.nodes() + node;
        const viewer view(around, found.fits()[witness], node, found.shared().expectations()[cell]);
        const double poisson_mean = view.passages(routes, open);
        evidence -= poisson_mean * (1 - open.front().share);
        for (auto way = open.begin() + 1; way != open.end(); ++way) {
            for (int index = report.first_path; index < report.end_path; ++index) {
                const heard_path& path = around.scan.paths[index];
                if (const auto seen =
                        view.sight(*way, path, found.mixture()[cell], densities[index])) {
                    ratios[index - report.first_path] += poisson_mean * seen->ratio();
                }
            }
        }
    }
    for (const double ratio : ratios) {
        evidence += ratio > 0 ? std::log1p(ratio) : 0;
    }
    return evidence;
}

} // namespace

std::vector<double> wall_evidence(const association& found, const std::vector<wall>& walls,
                                  const std::vector<int>& witnesses,
                                  const std::vector<double>& clutter_densities)
{
    const site& site = found.around().site;
    const std::vector<double> densities = other_sources(found.shared(), clutter_densities);
    std::vector<double> evidence(walls.size());
    for (size_t index = 0; index < walls.size(); ++index) {
        const std::vector<wall> alone{ walls[index] };
        for (int node = 0; node < site.nodes(); ++node) {
            if (found.around().scan.nodes[node].reported) {
                evidence[index] +=
                    node_evidence(found, node, routes_to(node, site, alone), witnesses, densities);
            }
        }
    }
    return evidence;
}

} // namespace gr::otfs_isac::tracking
