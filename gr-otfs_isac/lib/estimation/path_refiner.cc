// The order in which clusters are fitted, and the three ways in which their paths are thinned out.

#include "path_refiner.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The normalized innovation squared (NIS) at which a path has left its prediction: five standard
// deviations, which a right prediction passes with probability 4e-6.
constexpr double max_nis = 25;

// Bounds on the time spent. A lone path takes two or three steps, and unresolved ones dozens. A fit
// that stops too early leaves a residual that further paths would be spent on.
constexpr int max_steps = 30;
constexpr int max_steps_after_drop = 3;
constexpr int max_steps_before_new_path = 2;
constexpr int max_steps_with_new_path = 15;
constexpr int max_steps_in_merge = 20;
constexpr size_t max_failed_merges = 2; // in a cluster and pass

// A cluster has changed if its fit has gained this share of the threshold.
constexpr double changed_share = 0.5;

} // namespace

path_refiner::path_refiner(path_fit& fit, const std::vector<expected_path>& expected,
                           double threshold, double min_energy)
    : d_fit(&fit),
      d_expected(&expected),
      d_threshold(threshold),
      d_min_energy(min_energy)
{
}

/// Less for a path that a track expects.
double path_refiner::needed_energy(const guess& path) const
{
    return d_min_energy *
           (path.expected ? std::min((*d_expected)[*path.expected].threshold / d_threshold, 1.0)
                          : 1);
}

void path_refiner::add_expected(size_t max_paths)
{
    const auto& paths = d_fit->paths();
    const size_t first = paths.size();
    for (size_t index = 0; index < d_expected->size() && d_fit->count() < max_paths; ++index) {
        const shift at = (*d_expected)[index].at;
        if (std::none_of(paths.begin(), paths.end(), [&](const path_fit::path& one) {
                return one.expected ? one.expected == index
                                    : d_fit->distance_bins(one.at, at) < same_echo_bins;
            })) {
            d_fit->add({ at, std::vector<complex>(d_fit->antennas()) }, index);
        }
    }
    // All get their gains before any moves, or a weak one would go for a strong one's sidelobe.
    for (size_t number = first; number < paths.size(); ++number) {
        if (const shift at = paths[number].at; paths[number].power() == 0) {
            d_fit->open(d_fit->neighbours(at, d_fit->limits().paths), at);
            d_fit->commit();
        }
    }
}

void path_refiner::refine_all()
{
    const auto& paths = d_fit->paths();
    std::vector<std::pair<double, size_t>> strongest_first;
    strongest_first.reserve(paths.size());
    for (size_t number = 0; number < paths.size(); ++number) {
        strongest_first.emplace_back(-paths[number].power(), number);
    }
    std::sort(strongest_first.begin(), strongest_first.end());
    std::vector<bool> is_done(paths.size());
    for (const auto& [power, number] : strongest_first) {
        if (is_done[number] || paths[number].is_gone) {
            continue;
        }
        const auto members = d_fit->neighbours(paths[number].at, d_fit->limits().paths);
        auto& cluster = d_fit->open(members, paths[number].at);
        double change = -cluster.merit();
        cluster.refine(max_steps);
        change += cluster.merit();
        for (const auto& one : members) {
            change += paths[one.number].last_change;
        }
        thin_out(cluster);
        // A cluster that has hardly changed would fail the same trials as before.
        if (change > changed_share * d_min_energy) {
            merge_split_paths(cluster);
        }
        d_fit->commit();
        for (const auto& one : members) {
            is_done[one.number] = true;
        }
    }
}

void path_refiner::try_new_path(shift at)
{
    auto members = d_fit->neighbours(at, d_fit->limits().new_path_neighbours);
    auto& cluster = d_fit->open(members, at);
    // The new path must not get the credit for what the others can explain by moving.
    cluster.refine(max_steps_before_new_path);
    const double goal = cluster.merit() + d_min_energy;
    members = cluster.paths();
    members.push_back({ { at, {} }, d_fit->paths().size() });
    cluster.place(members);
    cluster.refine(max_steps_with_new_path, goal);
    if (cluster.merit() >= goal && cluster.is_plausible()) {
        thin_out(cluster);
        d_fit->commit();
    }
}

void path_refiner::thin_out(cluster_fit& cluster) const
{
    while (release_from_prediction(cluster) || drop_false_alarm(cluster)) {
    }
}

/// A path that has left its prediction is judged like any other.
bool path_refiner::release_from_prediction(cluster_fit& cluster) const
{
    const auto& paths = cluster.paths();
    const auto worst =
        std::max_element(paths.begin(), paths.end(), [&](const guess& a, const guess& b) {
            return cluster.nis(a) < cluster.nis(b);
        });
    if (worst == paths.end() || !(cluster.nis(*worst) >= max_nis)) {
        return false;
    }
    auto released = paths;
    released[worst - paths.begin()].expected.reset();
    cluster.place(released);
    cluster.refine(max_steps);
    return true;
}

/// One at a time: two paths on the same echo each look dispensable.
bool path_refiner::drop_false_alarm(cluster_fit& cluster) const
{
    std::optional<size_t> weakest;
    double least = 1;
    for (size_t path = 0; path < cluster.paths().size(); ++path) {
        const double share = cluster.explained_energy(path) / needed_energy(cluster.paths()[path]);
        if (!(share >= least)) {
            least = share;
            weakest = path;
        }
    }
    if (!weakest) {
        return false;
    }
    auto kept = cluster.paths();
    kept.erase(kept.begin() + static_cast<long>(*weakest));
    cluster.place(kept);
    cluster.refine(max_steps_after_drop);
    return true;
}

/// Of a close pair, the one to go is the one that no track expects, or else the weaker.
bool path_refiner::is_spare(const cluster_fit& cluster, size_t path) const
{
    const auto& paths = cluster.paths();
    const auto rank = [&](size_t one) {
        return std::pair(paths[one].expected.has_value(), cluster.energy_of(one));
    };
    for (size_t other = 0; other < paths.size(); ++other) {
        if (d_fit->distance_bins(paths[other].at, paths[path].at) < same_echo_bins &&
            rank(other) > rank(path)) {
            return true;
        }
    }
    return false;
}

/// Drops paths that their neighbours can make up for by moving, the least needed first.
void path_refiner::merge_split_paths(cluster_fit& cluster) const
{
    std::vector<size_t> needed; // the numbers of those that have been tried
    while (needed.size() < max_failed_merges) {
        const auto& paths = cluster.paths();
        std::optional<size_t> spare;
        double least = HUGE_VAL;
        for (size_t path = 0; path < paths.size(); ++path) {
            if (!is_spare(cluster, path) ||
                std::count(needed.begin(), needed.end(), paths[path].number) > 0) {
                continue;
            }
            if (const double explained = cluster.explained_energy(path); explained < least) {
                least = explained;
                spare = path;
            }
        }
        if (!spare) {
            return;
        }
        const member tried = paths[*spare];
        if (!cluster.try_without(*spare, needed_energy(tried), max_steps_in_merge)) {
            needed.push_back(tried.number);
        }
    }
}

} // namespace gr::otfs_isac::dsp
