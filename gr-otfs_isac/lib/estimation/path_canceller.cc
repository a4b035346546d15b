// Shares the paths between the quick and the exact subtraction, by the error that each would leave.

#include "path_canceller.h"

#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The quick subtraction may raise the noise by this share, 0.17 dB.
constexpr double tolerated_noise_share = 0.04;

// It cuts off a fractional delay's sinc tails, which biases that delay by up to 0.001 bins. At this
// energy over the noise, that is half of the Cramer-Rao bound's deviation.
constexpr double max_rough_energy = 3e4;

// It also keeps each delay fixed. A delay that walks by w samples leaves (pi w)^2 / 36 of its
// echo's energy, in lobes right beside it. Up to this energy over the noise, they start no false
// path.
constexpr double max_walk_energy = 1;

/// A fractional delay is undefined at half the sample rate, where the impulse pilot has a line.
void remove_band_edge(samples& signal)
{
    constexpr size_t piece = 256;
    for (size_t at = 0; at + 1 < signal.size(); at += piece) {
        const size_t end = std::min(at + piece, signal.size() / 2 * 2);
        sample mean;
        for (size_t n = at; n < end; n += 2) {
            mean += signal[n] - signal[n + 1];
        }
        mean /= static_cast<float>(end - at);
        for (size_t n = at; n < end; n += 2) {
            signal[n] -= mean;
            signal[n + 1] += mean;
        }
    }
}

} // namespace

path_canceller::path_canceller(size_t max_window, const batching& sizes, range_migration migration)
    : d_operator(max_window, static_cast<double>(sizes.first_lag),
                 static_cast<double>(sizes.first_lag) + static_cast<double>(sizes.lags)),
      d_migration(migration),
      d_response(sizes.transform_length)
{
}

/// Copies, subtracts and measures in one sweep, since memory is what limits a long burst.
double path_canceller::subtract_batches(const antenna_samples& received,
                                        const batch_correlator& correlator)
{
    const auto& sizes = correlator.sizes();
    const size_t window = received.front().size();
    double sum = 0;
    d_residual.resize(received.size());
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        auto& left = d_residual[antenna];
        left.resize(window);
        size_t measured = 0;
        for (size_t batch = 0; batch < sizes.batches; ++batch) {
            d_batches.response(correlator.batch_centre(batch), antenna,
                               -std::sqrt(correlator.reference_energy()), d_response.data());
            const size_t finished =
                d_batches.add_echoes(batch, correlator.reference_spectra()[batch],
                                     d_response.data(), received[antenna], left);
            sum += energy(left.data() + measured, finished - measured);
            measured = finished;
        }
    }
    return sum;
}

void path_canceller::subtract_within(double noise_power, const observation& seen,
                                     const fitted_paths& found, const batch_correlator& correlator)
{
    const auto& sizes = correlator.sizes();
    std::vector<std::pair<double, const echo*>> by_error;
    by_error.reserve(found.paths.size());
    for (const echo& one : found.paths) {
        const double off_grid = std::pow(std::sin(pi * one.at.delay_samples), 2);
        const double walk_samples =
            d_migration.drift(one.at.doppler_cycles) * static_cast<double>(sizes.burst_samples);
        const double energy =
            one.power() * seen.reference_energy * static_cast<double>(one.gains.size());
        const bool is_too_strong =
            energy * off_grid > max_rough_energy * noise_power ||
            energy * std::pow(pi * walk_samples, 2) / 36 > max_walk_energy * noise_power;
        by_error.emplace_back(is_too_strong ? HUGE_VAL : batch_channel::error_power(sizes, one),
                              &one);
    }
    std::sort(by_error.begin(), by_error.end());
    std::vector<echo> rough;
    std::vector<echo> exact;
    rough.reserve(found.paths.size());
    d_error_power = 0;
    for (const auto& [error, one] : by_error) {
        const bool is_hidden = d_error_power + error < tolerated_noise_share * noise_power;
        (is_hidden ? rough : exact).push_back(*one);
        d_error_power += is_hidden ? error : 0;
    }
    // Once the exact method is needed, a few more paths cost it less than the batches do.
    if (constexpr size_t few = 4; !exact.empty() && rough.size() <= few) {
        exact.assign(found.paths.begin(), found.paths.end());
        rough.clear();
        d_error_power = 0;
    }

    if (rough.empty()) {
        d_residual = seen.received;
    } else {
        d_batches.set_paths(sizes, rough);
        d_energy = subtract_batches(seen.received, correlator);
    }
    if (!exact.empty()) {
        if (!std::exchange(d_operator_has_reference, true)) {
            d_operator.set_signal(seen.reference.data(), seen.reference.size());
        }
        d_operator.set_paths(exact);
        d_operator.add_echoes(-1, d_residual, d_migration);
    }
    if (d_statics != nullptr) {
        d_statics->fit(d_residual);
        d_statics->add_echoes(-1, d_residual);
    }
    if (rough.empty() || !exact.empty() || d_statics != nullptr) {
        d_energy = energy(d_residual);
    }
}

const antenna_samples& path_canceller::subtract(const observation& seen, const fitted_paths& found,
                                                const batch_correlator& correlator)
{
    const auto values = static_cast<double>(seen.window() * seen.received.size());
    if (found.paths.empty()) {
        d_energy = energy(seen.received);
        d_error_power = 0;
        return seen.received;
    }
    subtract_within(found.noise_power, seen, found, correlator);
    if (d_error_power > 1.5 * tolerated_noise_share * d_energy / values) {
        subtract_within(0, seen, found, correlator);
    }
    if (d_statics != nullptr ||
        d_energy < strong_residual_share * static_cast<double>(seen.window())) {
        for (auto& signal : d_residual) {
            remove_band_edge(signal);
        }
        d_energy = energy(d_residual);
    }
    return d_residual;
}

} // namespace gr::otfs_isac::dsp
