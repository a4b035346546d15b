// Measures the calibration's reference path, and resolves each path into plane waves.

#include "bearing_finder.h"

#include "array/plane_waves.h"
#include "core/require.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::VectorXcd;

constexpr double speed_of_light_mps = 299'792'458;
constexpr size_t max_reported_paths = 256;

// A path with this energy over the noise, at each antenna, gives its phases to 4 degrees.
constexpr double min_clear_snr = 100;

// A choice: half a sample for paths that the fit merges, and as much for the survey.
constexpr double reference_reach_samples = 1;

// A channel 20 dB under the others is dead, and dividing by its gain would only raise its noise.
constexpr double min_channel_gain = 0.1;

VectorXcd gains_of(const echo& one)
{
    return VectorXcd::Map(one.gains.data(), static_cast<Index>(one.gains.size()));
}

struct static_path {
    const echo* path = nullptr;
    double noise_power = 0; ///< in the scale of its gains
};

/// The strongest static path near a delay: a fitted one, or else a tap of the static channel.
static_path static_path_at(double delay_samples, const synchronized_burst& burst,
                           const fitted_paths& found)
{
    static_path best{ nullptr, found.noise_power };
    const auto consider = [&](const echo& one) {
        if (std::abs(one.at.delay_samples - delay_samples) < reference_reach_samples &&
            (best.path == nullptr || one.power() > best.path->power())) {
            best.path = &one;
        }
    };
    if (burst.has_statics()) {
        std::for_each(burst.statics->taps.begin(), burst.statics->taps.end(), consider);
        best.noise_power = burst.signals.noise_power(energy(burst.statics->residual), 0);
        return best;
    }
    for (const auto& one : found.paths) {
        if (is_static(one, burst.signals.reference.size())) {
            consider(one);
        }
    }
    return best;
}

/// Of a path's gains in the whitened signals. The grid search states none, so it has the noise's.
MatrixXcd gain_covariance(const fitted_path& one, double noise_in_a_gain)
{
    const auto antennas = static_cast<Index>(one.gains.size());
    if (one.gain_covariance.empty()) {
        return noise_in_a_gain * MatrixXcd::Identity(antennas, antennas);
    }
    return one.power() * MatrixXcd::Map(one.gain_covariance.data(), antennas, antennas);
}

} // namespace

bearing_finder::bearing_finder(const waveform& shape, const array_settings& array, int antennas)
    : d_sample_rate_hz(shape.sample_rate_hz()),
      d_array(array, speed_of_light_mps / shape.carrier_hz),
      d_reference(array.reference)
{
    require(d_array.antennas() == antennas, "number of offsets_m", d_array.antennas(),
            "that of the antennas");
}

bool bearing_finder::is_at_reference(const echo& one, const burst_timing& timing) const
{
    return d_reference &&
           std::abs(one.at.delay_samples - timing.excess_delay_samples -
                    d_reference->delay_s * d_sample_rate_hz) < reference_reach_samples;
}

void bearing_finder::measure_reference(synchronized_burst& burst, const fitted_paths& found,
                                       const MatrixXcd& colouring)
{
    if (!d_reference || burst.timing.is_blocked) {
        return;
    }
    const auto [path, noise_power] = static_path_at(
        d_reference->delay_s * d_sample_rate_hz + burst.timing.excess_delay_samples, burst, found);
    if (path == nullptr) {
        return;
    }
    const VectorXcd gains = (colouring * gains_of(*path))
                                .cwiseQuotient(d_array.steering_toward(d_reference->direction));
    const double snr = gains.squaredNorm() * burst.signals.reference_energy /
                       (noise_power * colouring.squaredNorm());
    if (!(snr > min_clear_snr)) {
        return;
    }
    VectorXcd channels = VectorXcd::Ones(gains.size());
    if (d_reference->calibrates) {
        d_calibration.note(gains, snr);
        channels = d_calibration.gains();
    }
    burst.health.calibration_misfit = mismatch(gains, channels);
    const Eigen::VectorXd levels = gains.normalized().cwiseAbs();
    burst.health.channel_spread_db =
        20 * std::log10(levels.maxCoeff() / std::max(levels.minCoeff(), 1e-5));
}

void bearing_finder::find(synchronized_burst& burst, const fitted_paths& found,
                          const MatrixXcd& colouring, screened_paths& screened)
{
    if (!burst.signals.is_silent()) {
        measure_reference(burst, found, colouring);
    }
    screened.has_bearings = !d_reference || !d_reference->calibrates || d_calibration.is_known();
    if (!screened.has_bearings) {
        return;
    }
    VectorXcd channels = VectorXcd::Ones(d_array.antennas());
    if (d_calibration.is_known()) {
        channels = d_calibration.gains().unaryExpr([](std::complex<double> gain) {
            return std::polar(std::max(std::abs(gain), min_channel_gain), std::arg(gain));
        });
    }
    const MatrixXcd to_array = channels.cwiseInverse().asDiagonal() * colouring;
    const double noise_in_a_gain = found.noise_power / burst.signals.reference_energy;

    std::vector<fitted_path> paths;
    std::vector<double> misfits;
    size_t room = max_reported_paths - screened.paths.size();
    for (const auto& one : screened.paths) {
        const VectorXcd gains = to_array * gains_of(one);
        MatrixXcd covariance =
            MatrixXcd(to_array.lazyProduct(gain_covariance(one, noise_in_a_gain)))
                .lazyProduct(to_array.adjoint());
        covariance.diagonal().array() += d_calibration.variance() * gains.cwiseAbs2().mean();
        auto [waves, misfit] = resolve_plane_waves(d_array, gains, covariance);
        if (!std::isfinite(misfit)) {
            continue;
        }
        // The anchor's leakage into its own channels is no plane wave, let alone several.
        const bool is_leakage =
            one.at.delay_samples - burst.timing.excess_delay_samples < reference_reach_samples;
        if (is_leakage) {
            waves = { { waves.front().from, gains, 1 } };
            waves.front().from.variance = 1;
        }
        // The reference fits its own calibration, whatever is wrong.
        if (one.power() > min_clear_snr * noise_in_a_gain && !is_leakage &&
            !is_at_reference(one, burst.timing)) {
            misfits.push_back(misfit);
        }
        waves.resize(std::min(waves.size(), room + 1));
        room -= waves.size() - 1;
        for (const auto& wave : waves) {
            auto& added = paths.emplace_back(one);
            added.from = wave.from;
            added.share = wave.share;
            const VectorXcd own = channels.cwiseProduct(wave.gains);
            added.antenna_gains.assign(own.begin(), own.end());
            // A weak wave may lie a little apart from the strong one that the fit has followed.
            for (auto& entry : added.covariance) {
                entry /= std::min(wave.share, 1.0);
            }
        }
    }
    screened.paths = std::move(paths);
    if (!misfits.empty()) {
        // Walls spoil some paths, whereas a fault of the array spoils them all.
        const auto quartile = misfits.begin() + static_cast<long>(misfits.size() / 4);
        std::nth_element(misfits.begin(), quartile, misfits.end());
        burst.health.array_misfit = *quartile;
    }
}

} // namespace gr::otfs_isac::dsp
