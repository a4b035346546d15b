// The grid search: one FFT correlation for each Doppler shift and each fraction of a sample.

#include "grid_search.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// The strongest grid point of an echo can lie half a bin off on both axes.
constexpr double worst_straddle_amplitude = pi * pi / 4;

// A cap on the time spent on the leakage of echoes between grid points.
constexpr size_t cancellations_per_path = 16;

} // namespace

grid_search::grid_search(size_t max_window, const search_region& region, shift step,
                         double false_alarm_rate, size_t antennas, size_t max_paths)
    : d_step(step),
      d_first_lag(std::lround(region.min_delay_samples)),
      d_lags(std::lround(region.max_delay_samples) - d_first_lag + 1),
      d_dopplers_each_side(std::lround(region.max_doppler_cycles / step.doppler_cycles)),
      d_fractions(std::lround(1 / step.delay_samples)),
      d_threshold(grid_threshold(
          false_alarm_rate,
          static_cast<double>(d_lags * d_fractions * (2 * d_dopplers_each_side + 1)), antennas)),
      d_max_paths(max_paths),
      d_operator(max_window, 0, region.max_delay_samples + 1),
      d_reference_spectrum(fast_length(max_window)),
      d_forward(d_reference_spectrum.size(), direction::forward),
      d_inverse(d_reference_spectrum.size(), direction::inverse),
      d_spectrum(d_reference_spectrum.size()),
      d_advanced(d_reference_spectrum.size()),
      d_time(d_reference_spectrum.size())
{
}

void grid_search::transform(const samples& signal, double doppler_cycles, samples& spectrum)
{
    std::fill(d_time.begin(), d_time.end(), 0);
    rotate(d_time.data(), signal.data(), signal.size(), 0, -doppler_cycles);
    d_forward(d_time.data(), spectrum.data());
}

peak grid_search::strongest(const antenna_samples& signals, double reference_energy)
{
    const size_t length = d_reference_spectrum.size();
    const double scale = 1 / (reference_energy * std::pow(length, 2));
    peak best;
    std::vector<double> energies;
    for (long bin = -d_dopplers_each_side; bin <= d_dopplers_each_side; ++bin) {
        const double doppler_cycles = static_cast<double>(bin) * d_step.doppler_cycles;
        energies.assign(d_lags * d_fractions, 0);
        for (const auto& signal : signals) {
            transform(signal, doppler_cycles, d_spectrum);
            volk_32fc_x2_multiply_conjugate_32fc(d_spectrum.data(), d_spectrum.data(),
                                                 d_reference_spectrum.data(), length);
            for (long fraction = 0; fraction < d_fractions; ++fraction) {
                const double first_delay =
                    static_cast<double>(d_first_lag * d_fractions + fraction) *
                    d_step.delay_samples;
                delay_spectrum(d_advanced.data(), d_spectrum.data(), length, -first_delay);
                d_inverse(d_advanced.data(), d_time.data());
                for (long lag = 0; lag < d_lags; ++lag) {
                    energies[lag * d_fractions + fraction] += scale * std::norm(d_time[lag]);
                }
            }
        }
        const auto top = std::max_element(energies.begin(), energies.end());
        if (*top > best.energy) {
            const auto cell = d_first_lag * d_fractions + (top - energies.begin());
            best = { { static_cast<double>(cell) * d_step.delay_samples, doppler_cycles }, *top };
        }
    }
    return best;
}

fitted_paths grid_search::operator()(const observation& seen)
{
    const size_t burst_samples = seen.reference.size();
    d_operator.set_signal(seen.reference.data(), burst_samples);
    transform(seen.reference, 0, d_reference_spectrum);
    auto residual = seen.received;
    antenna_samples unit(1);
    std::vector<peak> reported;
    fitted_paths found;
    found.is_on_grid = true;
    for (size_t cancelled = 0;; ++cancelled) {
        found.noise_power = seen.noise_power(energy(residual), cancelled);
        const double min_energy = d_threshold * found.noise_power;
        const peak top = strongest(residual, seen.reference_energy);
        if (top.energy < min_energy || reported.size() == d_max_paths ||
            cancelled == cancellations_per_path * d_max_paths) {
            break;
        }
        unit[0].assign(seen.window(), 0);
        d_operator.set_paths(std::array{ echo{ top.at, { 1.0 } } });
        d_operator.add_echoes(1, unit);
        const sample* shape = unit[0].data();
        const double unit_energy = energy(unit);
        fitted_path one;
        one.at = one.measured = top.at;
        for (auto& signal : residual) {
            one.gains.push_back(dot(shape, signal.data(), signal.size()) / unit_energy);
            add_scaled(signal.data(), shape, sample(-one.gains.back()), signal.size());
        }
        const double leakage = std::min(worst_straddle_amplitude, 1 + 1.5 * d_step.delay_samples) *
                               sidelobe_amplitude(reported, top.at, burst_samples);
        if (std::sqrt(top.energy) >= std::sqrt(min_energy) + leakage) {
            reported.push_back(top);
            found.paths.push_back(one);
        }
    }
    for (size_t path = 0; path < reported.size(); ++path) {
        // The Cramer-Rao bound of a lone echo, plus the rounding to the grid.
        const double bound_bins = 1.5 * found.noise_power / (pi * pi * reported[path].energy);
        found.paths[path].covariance = { bound_bins + std::pow(d_step.delay_samples, 2) / 12, 0, 0,
                                         bound_bins / std::pow(burst_samples, 2) +
                                             std::pow(d_step.doppler_cycles, 2) / 12 };
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
