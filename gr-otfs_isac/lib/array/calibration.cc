// The mean of the largest group of recent measures that agree.

#include "calibration.h"

#include <algorithm>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// A choice: at ten bursts a second, a vehicle may disturb the path for 0.7 s.
constexpr size_t kept_bursts = 15;

// Measures agree within 10 degrees of phase, beside three times the variance of their noise.
constexpr double max_mismatch = 0.03;

} // namespace

double mismatch(const Eigen::VectorXcd& a, const Eigen::VectorXcd& b)
{
    return std::max(1 - std::norm(a.normalized().dot(b.normalized())), 0.0);
}

void channel_calibration::note(const Eigen::VectorXcd& gains, double snr)
{
    if (std::exchange(d_has_noted, true)) {
        d_recent.pop_front();
    }
    d_recent.push_front({ gains.normalized(), snr });
    d_recent.resize(std::min(d_recent.size(), kept_bursts));

    double most_snr = 0;
    for (const auto& middle : d_recent) {
        Eigen::VectorXcd sum = Eigen::VectorXcd::Zero(gains.size());
        double total_snr = 0;
        for (const auto& one : d_recent) {
            if (mismatch(middle.gains, one.gains) < max_mismatch + 3 / middle.snr + 3 / one.snr) {
                // Each burst has its own common phase.
                sum += std::polar(one.snr, std::arg(one.gains.dot(middle.gains))) * one.gains;
                total_snr += one.snr;
            }
        }
        if (total_snr > most_snr) {
            most_snr = total_snr;
            d_gains = sum.normalized() * std::sqrt(static_cast<double>(gains.size()));
            d_variance = 1 / total_snr;
        }
    }
}

} // namespace gr::otfs_isac::dsp
