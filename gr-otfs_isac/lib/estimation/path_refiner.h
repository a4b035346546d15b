// Stage 4 of a node: refinement. Fits all paths jointly, and decides which are false alarms.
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

    /// `threshold` is the energy over the noise for a path that no track expects.
    path_refiner(size_t burst_samples, double threshold,
                 const std::vector<expected_path>& expected);

    /// Adds the peaks to the fit, and keeps the paths that each explain `min_energy`.
    void refine(path_fit& fit, const std::vector<peak>& peaks, double min_energy) const;

    /// The share of the threshold that a path must reach: less for one that a track expects.
    double threshold_share(const guess& path) const;

private:
    bool release_from_prediction(path_fit& fit) const;
    bool drop_false_alarm(path_fit& fit, double min_energy) const;
    bool merge_split_path(path_fit& fit, double min_energy) const;

    size_t d_burst_samples;
    double d_threshold;
    const std::vector<expected_path>* d_expected;
};

} // namespace gr::otfs_isac::dsp
