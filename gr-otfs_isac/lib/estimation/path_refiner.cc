// The three ways in which a fit's paths are thinned out, one path at a time.

#include "path_refiner.h"

#include <algorithm>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The normalized innovation squared (NIS) at which a path has left its prediction: five standard
// deviations, which a right prediction passes with probability 4e-6.
constexpr double max_nis = 25;

} // namespace

path_refiner::path_refiner(size_t burst_samples, double threshold,
                           const std::vector<expected_path>& expected)
    : d_burst_samples(burst_samples),
      d_threshold(threshold),
      d_expected(&expected)
{
}

void path_refiner::refine(path_fit& fit, const std::vector<peak>& peaks, double min_energy) const
{
    if (!peaks.empty()) {
        auto guesses = fit.paths();
        for (const auto& top : peaks) {
            guesses.push_back({ top.at, {} });
        }
        fit.refine(guesses);
    }
    while (release_from_prediction(fit) || drop_false_alarm(fit, min_energy) ||
           merge_split_path(fit, min_energy)) {
    }
}

double path_refiner::threshold_share(const guess& path) const
{
    return path.expected ? std::min((*d_expected)[*path.expected].threshold / d_threshold, 1.0) : 1;
}

/// A path that has left its prediction is judged like any other.
bool path_refiner::release_from_prediction(path_fit& fit) const
{
    auto guesses = fit.paths();
    const auto worst =
        std::max_element(guesses.begin(), guesses.end(),
                         [&](const guess& a, const guess& b) { return fit.nis(a) < fit.nis(b); });
    if (worst == guesses.end() || fit.nis(*worst) < max_nis) {
        return false;
    }
    worst->expected.reset();
    fit.refine(guesses);
    return true;
}

bool path_refiner::drop_false_alarm(path_fit& fit, double min_energy) const
{
    auto kept = fit.paths();
    Eigen::VectorXd explained = fit.explained_energies();
    for (Eigen::Index path = 0; path < explained.size(); ++path) {
        explained(path) /= threshold_share(kept[path]);
    }
    Eigen::Index weakest = 0;
    if (explained.size() == 0 || explained.minCoeff(&weakest) >= min_energy) {
        return false;
    }
    // One at a time: two paths on the same echo each look dispensable.
    kept.erase(kept.begin() + weakest);
    fit.refine(kept);
    return true;
}

bool path_refiner::merge_split_path(path_fit& fit, double min_energy) const
{
    const auto apart = fit.paths();
    for (size_t path = apart.size(); path-- > 0;) {
        // Of a pair, the one to go is the one that no track expects, or else the later one.
        bool is_spare = false;
        for (size_t other = 0; other < apart.size(); ++other) {
            is_spare = is_spare || (std::pair(!apart[other].expected, other) <
                                        std::pair(!apart[path].expected, path) &&
                                    distance_bins(apart[other].at, apart[path].at,
                                                  d_burst_samples) < same_echo_bins);
        }
        const double allowed_loss = threshold_share(apart[path]) * min_energy;
        // Most trials fail clearly, which the neighbours alone show at a fraction of the cost.
        if (!is_spare || (apart.size() > batch_correlator::few_paths &&
                          fit.local_loss_without(path) > 1.5 * allowed_loss)) {
            continue;
        }
        auto fewer = apart;
        fewer.erase(fewer.begin() + static_cast<long>(path));
        auto merged = fit;
        merged.refine(fewer);
        if (fit.merit() - merged.merit() < allowed_loss) {
            fit = merged;
            return true;
        }
    }
    return false;
}

} // namespace gr::otfs_isac::dsp
