// Shares the paths between the array and the samples by the error that each would leave, and
// estimates the noise.

#include "path_canceller.h"

#include <algorithm>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The array's errors may raise the noise by this share: 0.25 dB, or 3 % in a path's deviations.
constexpr double tolerated_noise_share = 0.06;

// Where they gather in a peak, it may have this energy over the noise. That starts no false path.
constexpr double tolerated_peak_energy = 2;

// Bounds on the time spent. Each recorrelation costs as much as the first, and each path in it a
// tenth of that. A few more paths than needed may save a further one.
constexpr int max_recorrelations = 4;
constexpr size_t few_paths = 8;

// Below this share of the received power, a residual shows the errors of a fractional delay itself,
// which reach -30 dB at the band's edge. This is 15 dB above them.
constexpr double strong_residual_share = 0.03;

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

/// About the mean energy, at an antenna, of what a path differs by from the nearest of `others`.
double energy_apart(const echo& one, const std::vector<echo>& others, size_t burst_samples)
{
    double least = one.power();
    for (const auto& other : others) {
        // A shift of d bins changes an echo by (pi^2 / 3) d^2 of its energy.
        double sum =
            std::pow(pi * distance_bins(one.at, other.at, burst_samples), 2) / 3 * one.power();
        for (size_t antenna = 0; antenna < one.gains.size() && sum < least; ++antenna) {
            sum += std::norm(one.gains[antenna] - other.gains[antenna]) /
                   static_cast<double>(one.gains.size());
        }
        least = std::min(least, sum);
    }
    return least;
}

} // namespace

path_canceller::path_canceller(const batching& cut, size_t max_window, const search_region& region,
                               range_migration migration)
    : d_max_window(max_window),
      d_migration(migration),
      d_correlator(cut),
      d_shape(sizes()),
      d_array(sizes(), migration),
      d_map(sizes(), region)
{
}

const antenna_samples& path_canceller::searched_samples() const
{
    return d_input->point_clutter != nullptr ? d_input->point_clutter->residual
                                             : d_input->signals->received;
}

/// From searched_samples() to the input's signals.
double path_canceller::searched_scale() const
{
    return d_input->point_clutter != nullptr ? 1 / d_input->rescaling : 1;
}

void path_canceller::begin(const search_input& input)
{
    d_input = &input;
    d_operator_has_reference = false;
    d_recorrelations = 0;
    d_gone.clear();
    d_misfit_power = 0;
    d_correlator.correlate(*input.signals, searched_samples(),
                           { searched_scale(), input.has_clutter(), true, !input.has_clutter() });
    d_shape.set(d_correlator.own(), input.has_clutter(), input.nuisance != nullptr);
}

complex path_canceller::to_unit_echo(shift at) const
{
    return std::sqrt(d_input->signals->reference_energy) * sizes().coherence(at) *
           phasor(at.doppler_cycles * sizes().middle_sample());
}

/// Subtracts paths with their ordinary gains from d_samples.
void path_canceller::subtract_exactly(const std::vector<echo>& paths)
{
    if (!d_operator) {
        const auto first = static_cast<double>(sizes().first_lag);
        d_operator.emplace(d_max_window, first, first + static_cast<double>(sizes().lags));
    }
    if (!std::exchange(d_operator_has_reference, true)) {
        const auto& reference = d_input->signals->reference;
        d_operator->set_signal(reference.data(), reference.size());
    }
    d_operator->set_paths(paths);
    d_operator->add_echoes(-1, d_samples, d_migration);
    const auto window = static_cast<double>(d_input->signals->window());
    if (!d_input->has_clutter() && energy(d_samples) < strong_residual_share * window) {
        std::for_each(d_samples.begin(), d_samples.end(), remove_band_edge);
    }
}

const antenna_samples& path_canceller::subtract_from_samples(const search_input& input,
                                                             const fitted_paths& found)
{
    d_input = &input;
    d_samples = input.signals->received;
    if (!found.paths.empty()) {
        d_operator_has_reference = false;
        subtract_exactly({ found.paths.begin(), found.paths.end() });
    }
    if (input.nuisance != nullptr) {
        input.nuisance->fit(d_samples);
        input.nuisance->add_echoes(-1, d_samples);
    }
    return d_samples;
}

/// The share of a path's power that subtracting it on the array leaves as noise.
double path_canceller::error_share(shift at) const
{
    const auto squared = [](auto value) { return static_cast<double>(value * value); };
    const auto length = static_cast<double>(sizes().burst_samples);
    const auto own_length = static_cast<double>(sizes().own_length);

    // The Doppler phase is taken as constant within a batch, and over the lags of its sidelobes.
    const double rate = squared(2 * pi * at.doppler_cycles);
    double share = rate * (squared(sizes().batch_samples) / 12 + squared(sizes().lags) / 12);

    // A fractional delay's sinc tails wrap around the short transform, unless they are tapered.
    if (!d_input->has_clutter()) {
        share += 8 * squared(std::sin(pi * at.delay_samples) / pi) / own_length;
    }

    // Two errors make peaks: that phase at a sidelobe that the waveform repeats, and the steps in
    // which a delay's walk is followed. A walk of w samples is (pi w)^2 / 36 of an echo.
    const double walk_step =
        d_migration.drift(at.doppler_cycles) * length * array_canceller::piece / own_length;
    const double peak_share =
        rate * squared(d_shape.delay_cut().repeat_moment()) + squared(pi * walk_step) / 36;
    return std::min(
        std::max(share, peak_share * length * tolerated_noise_share / tolerated_peak_energy), 1.0);
}

double path_canceller::error_power(const std::vector<echo>& paths) const
{
    double energy = 0;
    for (const auto& one : paths) {
        energy += error_share(one.at) * energy_apart(one, d_gone, sizes().burst_samples);
    }
    // A path that is gone from the samples but was dropped since is put back on the array.
    for (const auto& one : d_gone) {
        if (energy_apart(one, paths, sizes().burst_samples) >= one.power()) {
            energy += error_share(one.at) * one.power();
        }
    }
    return energy / static_cast<double>(sizes().burst_samples);
}

/// Of the samples, without the paths. For a model m and correlations c before and r after its
/// subtraction, |y - m|^2 = |y|^2 - Re(m . (c + r)).
double path_canceller::energy_left(const std::vector<echo>& paths,
                                   const correlation_array& residual) const
{
    std::vector<with_slopes> projections(residual.rows.size());
    const auto explained = [&](const std::vector<echo>& echoes) {
        double sum = 0;
        for (const auto& one : echoes) {
            for (const auto* array : { &d_correlator.correlations(), &residual }) {
                array->project(one.at, projections.data());
                for (size_t antenna = 0; antenna < projections.size(); ++antenna) {
                    sum += (std::conj(one.gains[antenna]) * projections[antenna][0]).real();
                }
            }
        }
        return sum;
    };
    return d_correlator.energy() - explained(paths) + explained(d_gone);
}

residual_burst path_canceller::subtract_on_array(const std::vector<echo>& paths, bool with_map)
{
    const observation& seen = *d_input->signals;
    const bool has_clutter = d_input->has_clutter();
    d_array.begin(has_clutter, seen.received.size());
    for (const auto& one : paths) {
        d_array.add_path(one, 1, d_shape.place(one.at).static_part[0]);
    }
    for (const auto& one : d_gone) {
        d_array.add_path(one, -1);
    }
    if (d_input->point_clutter != nullptr) {
        d_array.add_taps(d_input->point_clutter->taps,
                         -searched_scale() * std::sqrt(seen.reference_energy));
    }
    residual_burst left{};
    left.correlations = &d_array.subtract(d_correlator, d_input->nuisance != nullptr);
    if (with_map || has_clutter) {
        left.map = &d_map(*left.correlations, has_clutter);
    }
    // Clutter leaves energy at the band's edge that the taper keeps off the array. So there the
    // noise is measured on the array itself.
    const auto values = static_cast<double>(seen.window() * seen.received.size());
    left.noise_power =
        has_clutter ? seen.noise_power(d_map.noise_power() / d_shape.noise_gain() * values, 0)
                    : seen.noise_power(energy_left(paths, *left.correlations), paths.size());
    return left;
}

/// Goes back to the samples if the array's errors matter, with the paths that cause them.
bool path_canceller::recorrelates(const std::vector<echo>& paths, double noise_power)
{
    const double error = error_power(paths);
    const double tolerated = tolerated_noise_share * std::max(noise_power - error, d_misfit_power);
    if (error <= tolerated || d_recorrelations == max_recorrelations) {
        return false;
    }
    ++d_recorrelations;
    std::vector<std::pair<double, const echo*>> by_error;
    by_error.reserve(paths.size());
    for (const auto& one : paths) {
        by_error.emplace_back(
            error_share(one.at) * one.power() / static_cast<double>(sizes().burst_samples), &one);
    }
    std::sort(by_error.begin(), by_error.end());
    d_gone.clear();
    double hidden = 0;
    for (const auto& [own_error, one] : by_error) {
        hidden += own_error;
        if (hidden > tolerated / 2 || (paths.size() <= few_paths && !d_input->has_clutter())) {
            d_gone.push_back(*one);
        }
    }

    auto ordinary = d_gone;
    for (auto& one : ordinary) {
        const complex scale = to_unit_echo(one.at) * searched_scale();
        for (auto& gain : one.gains) {
            gain /= scale;
        }
    }
    d_samples = searched_samples();
    subtract_exactly(ordinary);
    const bool has_clutter = d_input->has_clutter();
    d_correlator.correlate(*d_input->signals, d_samples,
                           { searched_scale(), has_clutter, false, !has_clutter });
    return true;
}

residual_burst path_canceller::subtract(const std::vector<echo>& paths, bool with_map,
                                        double threshold)
{
    auto left = subtract_on_array(paths, with_map);
    if (recorrelates(paths, left.noise_power)) {
        left = subtract_on_array(paths, with_map);
        left.is_recorrelated = true;
    }
    if (d_input->has_clutter()) {
        // A level from n cells needs a higher threshold for the same rate of false alarms.
        left.floor_power = left.noise_power * (1 + threshold / d_map.noise_cells());
        return left;
    }
    if (d_misfit_power == 0 && left.noise_power < 3 * strong_residual_share) {
        d_misfit_power = d_input->signals->misfit_power();
    }
    // The energy left shows only about half of the array's errors.
    const double error = error_power(paths);
    left.noise_power = std::max(left.noise_power, error);
    left.floor_power = std::max(left.noise_power + error / 2, d_misfit_power);
    return left;
}

} // namespace gr::otfs_isac::dsp
