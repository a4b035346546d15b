// Adds paths one at a time, and fits their delays by Gauss-Newton with the gains projected out.
//
// A sinc's tails reach too far for a fit of a few lags. So c and R are both smoothed by the taps
// (1, 2, 1) / 4, a Hann window on the spectrum, after which a path reaches two samples each way.

#include "leading_path.h"

#include <Eigen/Cholesky>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::VectorXd;

// The lags fitted on each side of the peak. Coarse acquisition resolves paths from about four
// samples apart, and each reaches two further.
constexpr long reach = 6;
constexpr long lags = 2 * reach + 1;

// The smoothed sinc falls with the cube of the distance, and is 70 dB down here.
constexpr long pulse_reach = 10;

constexpr Index max_paths = 4; // the direct one and a wall's, each with the road's
constexpr int max_steps = 20;  // a cap on the time spent

// Closer paths are left as one. They differ from one path by as little as -30 dB, which a radio's
// ripple or a slow vehicle outweighs.
constexpr double min_spacing_samples = 0.5;

// A fit that leaves less than this share is complete: a further path would be too weak or too
// close.
constexpr double negligible_share = 1e-4;

struct fit {
    VectorXd delays; ///< from the middle lag
    MatrixXcd gains; ///< path by antenna
    MatrixXcd residual;

    double power(Index path) const { return gains.row(path).squaredNorm(); }
    double min_power() const
    {
        return min_first_path_share * gains.rowwise().squaredNorm().maxCoeff();
    }
};

class cluster
{
public:
    cluster(const clutter_filter& statics, long middle) : d_statics(&statics)
    {
        d_seen.resize(lags, static_cast<Index>(statics.taps().front().gains.size()));
        for (Index antenna = 0; antenna < d_seen.cols(); ++antenna) {
            for (long row = 0; row < lags; ++row) {
                const auto at = [&](long offset) {
                    return statics.correlation(antenna, middle + row - reach + offset);
                };
                d_seen(row, antenna) = (at(-1) + 2.0 * at(0) + at(1)) / 4.0;
            }
        }
    }

    double energy() const { return d_seen.squaredNorm(); }

    /// The best paths near these delays.
    fit refined(const VectorXd& delays) const
    {
        constexpr double probe_samples = 1e-4;
        constexpr double max_step_samples = 0.5; // a quarter of the main lobe's reach
        fit now = with_gains(delays);
        for (int taken = 0; taken < max_steps; ++taken) {
            MatrixXcd jacobian(now.residual.size(), delays.size());
            for (Index path = 0; path < delays.size(); ++path) {
                const VectorXd probed =
                    now.delays + probe_samples * VectorXd::Unit(delays.size(), path);
                jacobian.col(path) =
                    (now.residual - with_gains(probed).residual).reshaped() / probe_samples;
            }
            const Eigen::MatrixXd curvature = jacobian.adjoint().lazyProduct(jacobian).real();
            const VectorXd gradient =
                jacobian.adjoint().lazyProduct(now.residual.reshaped()).real();
            const VectorXd step = curvature.ldlt().solve(gradient);
            const double longest = step.cwiseAbs().maxCoeff();
            if (!step.allFinite() || longest < probe_samples) {
                break;
            }
            now = with_gains(now.delays + step * std::min(1.0, max_step_samples / longest));
        }
        return now;
    }

private:
    /// The smoothed correlation that a path of unit gain gives at each lag.
    Eigen::VectorXcd pulse(double delay_samples) const
    {
        const long whole = std::lround(delay_samples);
        Eigen::VectorXcd values = Eigen::VectorXcd::Zero(lags);
        // The smoothed sinc is sinc(x) / (2 - 2 x^2), which cannot be evaluated at whole samples.
        delay_samples += std::abs(delay_samples - static_cast<double>(whole)) < 1e-7 ? 2e-7 : 0;
        double sine = std::sin(pi * (static_cast<double>(whole - pulse_reach) - delay_samples));
        for (long tap = whole - pulse_reach; tap <= whole + pulse_reach; ++tap, sine = -sine) {
            const double x = static_cast<double>(tap) - delay_samples;
            const double weight = sine / (2 * pi * x * (1 - x * x));
            for (long row = 0; row < lags; ++row) {
                values(row) += weight * d_statics->autocorrelation(row - reach - tap);
            }
        }
        return values;
    }

    fit with_gains(const VectorXd& delays) const
    {
        MatrixXcd pulses(lags, delays.size());
        for (Index path = 0; path < delays.size(); ++path) {
            pulses.col(path) = pulse(delays(path));
        }
        const MatrixXcd gram = pulses.adjoint().lazyProduct(pulses);
        const MatrixXcd gains = gram.ldlt().solve(MatrixXcd(pulses.adjoint().lazyProduct(d_seen)));
        return { delays, gains, d_seen - pulses.lazyProduct(gains) };
    }

    const clutter_filter* d_statics;
    MatrixXcd d_seen; ///< lag by antenna
};

bool are_distinct(const fit& paths)
{
    for (Index path = 0; path < paths.delays.size(); ++path) {
        const auto distances = (paths.delays.head(path).array() - paths.delays(path)).abs();
        if (!(paths.power(path) >= paths.min_power()) || (distances < min_spacing_samples).any() ||
            std::abs(paths.delays(path)) > reach + 2) {
            return false;
        }
    }
    return true;
}

/// Whether the earliest path has a twin as far after the peak, with the same gain. A filter that
/// droops towards the band's edges widens a path in that way, on both sides alike.
bool is_symmetric(const fit& paths, Index earliest, double peak_samples)
{
    constexpr double max_mismatch = 0.1; // of the power: 3 dB, or 18 degrees
    for (Index other = 0; other < paths.delays.size(); ++other) {
        if (other != earliest &&
            std::abs(paths.delays(other) + paths.delays(earliest) - 2 * peak_samples) <
                min_spacing_samples &&
            (paths.gains.row(other) - paths.gains.row(earliest)).squaredNorm() <
                max_mismatch * paths.power(earliest)) {
            return true;
        }
    }
    return false;
}

} // namespace

path_cluster leading_path(const clutter_filter& statics, double peak_delay_samples,
                          double noise_power)
{
    const long middle = std::lround(peak_delay_samples);
    const double peak = peak_delay_samples - static_cast<double>(middle);
    const cluster seen(statics, middle);
    const fit single = seen.refined(VectorXd::Constant(1, peak));
    fit best = single;
    // Twice the energy of the noise in the lags, of which the smoothing leaves 3 / 8.
    const double negligible =
        negligible_share * seen.energy() + 0.75 * noise_power * statics.autocorrelation(0).real() *
                                               static_cast<double>(single.residual.size());
    // A fit that still lacks a path can be refused, where the next one with that path is sound.
    for (fit last = single;
         last.delays.size() < max_paths && last.residual.squaredNorm() > negligible;) {
        Index row = 0;
        last.residual.rowwise().squaredNorm().maxCoeff(&row);
        VectorXd delays(last.delays.size() + 1);
        delays << last.delays, static_cast<double>(row - reach);
        last = seen.refined(delays);
        if (are_distinct(last) && last.residual.squaredNorm() < best.residual.squaredNorm()) {
            best = last;
        }
    }
    Index earliest = 0;
    best.delays.minCoeff(&earliest);
    if (is_symmetric(best, earliest, single.delays(0))) {
        best = single;
        earliest = 0;
    }
    // Beside a far stronger path, a fit may have left the peak for that one.
    const bool has_peak = std::abs(single.delays(0) - peak) < 1;
    path_cluster result;
    result.peak_delay_samples = static_cast<double>(middle) + (has_peak ? single.delays(0) : peak);
    const bool is_resolved = best.delays(earliest) < peak + 1 && best.delays(earliest) > -reach;
    result.first.at.delay_samples = is_resolved
                                        ? static_cast<double>(middle) + best.delays(earliest)
                                        : result.peak_delay_samples;
    for (Index antenna = 0; antenna < best.gains.cols(); ++antenna) {
        result.first.gains.push_back(is_resolved ? best.gains(earliest, antenna)
                                                 : statics.correlation(antenna, middle) /
                                                       statics.autocorrelation(0));
    }
    return result;
}

double earliest_peak(const clutter_filter& statics)
{
    const auto& taps = statics.taps();
    std::vector<double> powers(taps.size());
    for (size_t tap = 1; tap + 1 < taps.size(); ++tap) {
        for (size_t antenna = 0; antenna < taps[tap].gains.size(); ++antenna) {
            powers[tap] += std::norm(taps[tap - 1].gains[antenna] + 2.0 * taps[tap].gains[antenna] +
                                     taps[tap + 1].gains[antenna]);
        }
    }
    const double least = min_first_path_share * *std::max_element(powers.begin(), powers.end());
    size_t tap = 0;
    while (tap + 1 < taps.size() && (powers[tap] < least || powers[tap + 1] > powers[tap])) {
        ++tap;
    }
    return taps[tap].at.delay_samples;
}

} // namespace gr::otfs_isac::dsp
