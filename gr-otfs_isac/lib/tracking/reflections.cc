// The densities of reflections around a scan's paths.

#include "reflections.h"

namespace gr::otfs_isac::tracking {
namespace {

// Far reflections fall where the traffic's echoes are, not all over the searched range rates.
constexpr double far_range_bins = 5, far_rate_bins = 0.6;
// Near reflections, as in ray-traced streets:
constexpr double excess_m = 12; // mean extra range: about the way to a facade and back
constexpr double rate_mps = 2, rate_mps_per_m = 0.15; // a reflected leg has another angle
constexpr double loss_db = 10, max_loss_db = 25; // each such loss makes a copy e times likelier
constexpr double negligible_exponent = 20;

} // namespace

std::vector<reflection_densities> reflections(const scan& scan, const std::vector<bool>& are_moving,
                                              const vector2& resolution)
{
    const vector2 far_deviations(far_range_bins * resolution[0], far_rate_bins * resolution[1]);
    const vector2 far_scale = far_deviations.cwiseInverse();
    // Where echoes are not resolved, a spurious path can also come a little before its source.
    const double early_m = resolution[0] / 2;
    std::vector<reflection_densities> densities;
    densities.reserve(scan.paths.size());
    for (const heard_path& copy : scan.paths) {
        const bool is_moving = are_moving[densities.size()];
        double far = 0, near = 0;
        const node_report& report = scan.nodes[copy.node];
        for (int index = report.first_path; index < report.end_path; ++index) {
            const heard_path& source = scan.paths[index];
            if (&source == &copy) {
                continue;
            }
            const vector2 apart = copy.value - source.value;
            const double far_exponent = apart.cwiseProduct(far_scale).squaredNorm() / 2;
            far += far_exponent < negligible_exponent ? std::exp(-far_exponent) : 0;
            if (is_moving && !are_moving[index]) {
                continue;
            }
            const double variance =
                square(rate_mps + rate_mps_per_m * std::abs(apart[0])) + copy.covariance(1, 1);
            const double exponent = std::max(-apart[0] / early_m, apart[0] / excess_m) +
                                    square(apart[1]) / (2 * variance) -
                                    std::min(source.snr_db - copy.snr_db, max_loss_db) / loss_db;
            near += exponent < negligible_exponent ? std::exp(-exponent) / std::sqrt(variance) : 0;
        }
        densities.push_back({ far / (two_pi * far_deviations.prod()),
                              near / (std::sqrt(two_pi) * (early_m + excess_m)) });
    }
    return densities;
}

} // namespace gr::otfs_isac::tracking
