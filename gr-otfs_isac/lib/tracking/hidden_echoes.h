// Why a node may have no path for a vehicle that it does hear: the echo is unresolved from another
// path, lost in the direct path, or so slow that dense clutter cancellation removes it.

#pragma once

#include "track_fit.h"

namespace gr::otfs_isac::tracking {

/// From 0 to 1: how close an echo is to a path, for hiding in it.
inline double closeness(const vector2& innovation, const heard_path& path, const body_model& bodies)
{
    // A body's echoes spread over several cells, and hide only if its middle is close.
    double merge_bins = 0.55;
    if (bodies.are_points()) {
        // Two points merge when what one path leaves of them is lost in the noise. That residual
        // grows with the fourth power of their distance, so the merging distance goes with the
        // root of the path's deviation.
        const double deviation_bins = std::sqrt(path.covariance(0, 0)) / bodies.resolution()[0];
        merge_bins = std::clamp(5 * std::sqrt(deviation_bins), 0.3, 1.0);
    }
    const double squared =
        innovation.cwiseQuotient(bodies.resolution()).squaredNorm() / square(merge_bins);
    return squared < 30 ? std::exp(-squared) : 0;
}

/// Turns a path's closeness into the probability that the echo hides in it, given their sum.
inline double masking_per_closeness(double total_closeness)
{
    constexpr double max_probability = 0.9, very_near = 0.75;
    return max_probability / std::max(total_closeness, very_near);
}

/// The probability that an echo is lost in the far stronger direct path.
inline double lost_on_baseline(const vector2& echo, double baseline_m, const body_model& bodies)
{
    const vector2 bins = (echo - vector2(baseline_m, 0)).cwiseQuotient(bodies.resolution());
    const double distance = bins.cwiseAbs2().squaredNorm();
    return distance < 30 ? std::exp(-distance) : 0;
}

/// The probability that dense clutter cancellation has removed an echo. The filter's notch has
/// soft edges, and weakens echoes up to about twice its stated width.
inline double too_slow(const expectation& expected, double blind_rate_mps)
{
    if (!(blind_rate_mps > 0)) {
        return 0;
    }
    const double variance = std::min(expected.covariance(1, 1), square(blind_rate_mps / 2)) +
                            square(blind_rate_mps / 4);
    const double margin_mps = 1.5 * blind_rate_mps - std::abs(expected.value[1]);
    return std::erfc(-margin_mps / std::sqrt(2 * variance)) / 2;
}

} // namespace gr::otfs_isac::tracking
