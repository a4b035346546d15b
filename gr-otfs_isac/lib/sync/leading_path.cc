// Adds paths one at a time, and fits their delays by Gauss-Newton with the gains projected out.
//
// A sinc's tails reach too far for a fit of a few lags. So c and R are both smoothed by the taps
// (1, 2, 1) / 4, a Hann window on the spectrum, after which a path reaches two samples each way.

#include "leading_path.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <array>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using complex = std::complex<double>;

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

// Bounded sizes keep the small matrices off the heap.
template <typename Scalar, int Rows, int Columns>
using at_most = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, 0, Rows, Columns>;
using path_values = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, max_paths>;
using lags_by_paths = Eigen::Matrix<complex, lags, Eigen::Dynamic, 0, lags, max_paths>;
using paths_by_paths = at_most<complex, max_paths, max_paths>;
using lags_by_antennas = Eigen::Matrix<complex, lags, Eigen::Dynamic>;

struct fit {
    path_values delays;     ///< from the middle lag
    Eigen::MatrixXcd gains; ///< path by antenna
    lags_by_antennas residual;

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

    /// The best paths near these delays. The Jacobian is that of Golub and Pereyra: each pulse's
    /// slope less the part that a change of the gains takes up, and a term from the residual.
    fit refined(const path_values& delays) const
    {
        constexpr double min_step_samples = 1e-4;
        constexpr double max_step_samples = 0.5; // a quarter of the main lobe's reach
        fit now{ delays, {}, {} };
        lags_by_paths pulses(lags, delays.size());
        lags_by_paths slopes(lags, delays.size());
        for (int taken = 0;; ++taken) {
            for (Index path = 0; path < delays.size(); ++path) {
                write_pulse(now.delays(path), &pulses(0, path), &slopes(0, path));
            }
            const Eigen::LDLT<paths_by_paths> gram(pulses.adjoint().lazyProduct(pulses));
            const paths_by_paths inverse =
                gram.solve(paths_by_paths::Identity(delays.size(), delays.size()));
            const lags_by_paths duals = pulses.lazyProduct(inverse);
            now.gains = duals.adjoint().lazyProduct(d_seen);
            now.residual = d_seen - pulses.lazyProduct(now.gains);

            const paths_by_paths taken_up = duals.adjoint().lazyProduct(slopes);
            slopes -= pulses.lazyProduct(taken_up);
            const Eigen::MatrixXcd pulls = slopes.adjoint().lazyProduct(now.residual);
            const auto products = [](const Eigen::MatrixXcd& rows) {
                return paths_by_paths(rows.conjugate().lazyProduct(rows.transpose()));
            };
            const at_most<double, max_paths, max_paths> curvature =
                (slopes.adjoint().lazyProduct(slopes).cwiseProduct(products(now.gains)) +
                 inverse.cwiseProduct(products(pulls)))
                    .real();
            const path_values gradient =
                pulls.cwiseProduct(now.gains.conjugate()).real().rowwise().sum();
            const path_values step = curvature.ldlt().solve(gradient);
            const double longest = step.cwiseAbs().maxCoeff();
            if (taken == max_steps || !step.allFinite() || longest < min_step_samples) {
                return now;
            }
            now.delays += step * std::min(1.0, max_step_samples / longest);
        }
    }

private:
    /// The smoothed correlation that a path of unit gain gives at each lag, and its derivative by
    /// the delay.
    void write_pulse(double delay_samples, complex* values, complex* slopes) const
    {
        const long whole = std::lround(delay_samples);
        std::array<complex, lags + 2 * pulse_reach> own;
        for (size_t at = 0; at < own.size(); ++at) {
            own[at] =
                d_statics->autocorrelation(static_cast<long>(at) - reach - pulse_reach - whole);
        }
        // The smoothed sinc is sinc(x) / (2 - 2 x^2), which cannot be evaluated at whole samples.
        double fraction = delay_samples - static_cast<double>(whole);
        fraction += std::abs(fraction) < 1e-5 ? 2e-5 : 0;
        static_assert(pulse_reach % 2 == 0);
        auto wave = phasor(-fraction / 2);
        Eigen::Vector<complex, lags> value = decltype(value)::Zero();
        Eigen::Vector<complex, lags> slope = value;
        for (long tap = -pulse_reach; tap <= pulse_reach; ++tap, wave = -wave) {
            const double x = static_cast<double>(tap) - fraction;
            const double inverse = 1 / (2 * pi * x * (1 - x) * (1 + x));
            const double weight = wave.imag() * inverse;
            const auto shifted = decltype(value)::Map(&own[pulse_reach - tap]);
            value += weight * shifted;
            slope += pi * (2 * weight * (1 - 3 * x * x) - wave.real()) * inverse * shifted;
        }
        std::copy(value.begin(), value.end(), values);
        std::copy(slope.begin(), slope.end(), slopes);
    }

    const clutter_filter* d_statics;
    lags_by_antennas d_seen;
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
    const fit single = seen.refined(path_values::Constant(1, peak));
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
        path_values delays(last.delays.size() + 1);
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
