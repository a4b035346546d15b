// Stage 4 of a node: refinement. Fits the paths cluster by cluster, and decides which are false
// alarms.
//
// A path stays only if the residual's energy would grow by the threshold without it. That is the
// generalized likelihood-ratio test, at the false alarm rate that core/detection.h sets.

#pragma once

#include "path_fit.h"

namespace gr::otfs_isac::dsp {

class path_refiner
{
public:
    /// Paths closer than this may be one echo. Their main lobes then correlate by more than half.
    static constexpr double same_echo_bins = 0.6;

    /// A path that no track expects must explain `min_energy`, which is `threshold` times the
    /// noise.
    path_refiner(path_fit& fit, const std::vector<expected_path>& expected, double threshold,
                 double min_energy);

    /// Adds each expected path that no path stands for yet, up to `max_paths` in all.
    void add_expected(size_t max_paths);

    /// Refines each path once, with its neighbours.
    void refine_all();

    /// Fits a new path with its neighbours, and keeps it if it is worth its threshold.
    void try_new_path(shift at);

private:
    double needed_energy(const guess& path) const;
    void thin_out(cluster_fit& cluster) const;
    bool release_from_prediction(cluster_fit& cluster) const;
    bool drop_false_alarm(cluster_fit& cluster) const;
    bool is_spare(const cluster_fit& cluster, size_t path) const;
    void merge_split_paths(cluster_fit& cluster) const;

    path_fit* d_fit;
    const std::vector<expected_path>* d_expected;
    double d_threshold;
    double d_min_energy;
};

} // namespace gr::otfs_isac::dsp
