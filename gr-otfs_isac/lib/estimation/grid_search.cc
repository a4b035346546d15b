// The grid search, coarse to fine. The coarse grid takes one FFT correlation for each Doppler shift
// and each fraction of a sample. Around its best point, the correlation is band-limited on both
// axes, so a few exact values give it at every point of the finer grids.

#include "grid_search.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// The strongest grid point of an echo can lie half a bin off on both axes.
constexpr double worst_straddle_amplitude = pi * pi / 4;

// A cap on the time spent on the leakage of echoes between grid points.
constexpr size_t cancellations_per_path = 16;

// At two points a bin, a peak is within one step of the best, which has lost 1.8 dB at most.
constexpr long max_coarse_fractions = 2;

// Rounding to a finer grid than this leaves under -22 dB of an echo, and is not what limits it.
constexpr long max_rounding_fractions = 16;

// Chebyshev nodes across one bin. Seven interpolate the correlation to 1e-4 of its peak.
constexpr size_t nodes = 7;
using node_values = std::array<double, nodes>;

/// From -1 to 1.
double node(size_t index) { return std::cos(pi * (static_cast<double>(index) + 0.5) / nodes); }

/// Each node's share in the interpolating polynomial at x.
node_values lagrange_weights(double x)
{
    static const node_values places = [] {
        node_values all{};
        for (size_t index = 0; index < nodes; ++index) {
            all[index] = node(index);
        }
        return all;
    }();
    node_values weights{};
    for (size_t own = 0; own < nodes; ++own) {
        weights[own] = 1;
        for (size_t other = 0; other < nodes; ++other) {
            weights[own] *= other == own ? 1 : (x - places[other]) / (places[own] - places[other]);
        }
    }
    return weights;
}

/// One antenna's correlations at the nodes, as [delay][Doppler].
using patch = std::array<std::array<std::complex<double>, nodes>, nodes>;

double energy_at(const std::vector<patch>& patches, double delay, double doppler)
{
    const auto by_delay = lagrange_weights(delay);
    const auto by_doppler = lagrange_weights(doppler);
    double sum = 0;
    for (const auto& values : patches) {
        std::complex<double> value;
        for (size_t row = 0; row < nodes; ++row) {
            for (size_t column = 0; column < nodes; ++column) {
                value += by_delay[row] * by_doppler[column] * values[row][column];
            }
        }
        sum += std::norm(value);
    }
    return sum;
}

/// The variance, in bins squared, that the echoes found after one put on its place. They are still
/// in the residual: their data acts as noise, and a sidelobe of relative amplitude a moves the peak
/// by up to 3 a / pi bins, times the cosines of two phases.
double interference_variance(const std::vector<peak>& cancelled, size_t own, size_t burst_samples)
{
    double energy = 0;
    double sidelobes = 0;
    for (size_t other = own + 1; other < cancelled.size(); ++other) {
        energy += cancelled[other].energy;
        sidelobes +=
            std::pow(sidelobe_amplitude({ cancelled[other] }, cancelled[own].at, burst_samples), 2);
    }
    return (1.5 * energy / static_cast<double>(burst_samples) + 9 * sidelobes / 4) /
           (pi * pi * cancelled[own].energy);
}

/// The same for the echoes found before it, each of which leaves pi^2 / 3 of its energy for a
/// squared bin of its own error, on each axis.
double residue_variance(const std::vector<peak>& cancelled, size_t own, size_t burst_samples)
{
    double sidelobes = 0;
    for (size_t other = 0; other < own; ++other) {
        sidelobes +=
            2 * pi * pi / 3 * interference_variance(cancelled, other, burst_samples) *
            std::pow(sidelobe_amplitude({ cancelled[other] }, cancelled[own].at, burst_samples), 2);
    }
    return 9 * sidelobes / (4 * pi * pi * cancelled[own].energy);
}

} // namespace

grid_search::grid_search(size_t max_window, const search_region& region, shift step,
                         double false_alarm_rate, size_t antennas, size_t max_paths)
    : d_step(step),
      d_fractions(std::min(std::lround(1 / step.delay_samples), max_coarse_fractions)),
      d_coarse_step{ 1 / static_cast<double>(d_fractions),
                     step.doppler_cycles / step.delay_samples / static_cast<double>(d_fractions) },
      d_first_lag(std::lround(region.min_delay_samples)),
      d_lags(std::lround(region.max_delay_samples) - d_first_lag + 1),
      d_dopplers_each_side(std::lround(region.max_doppler_cycles / d_coarse_step.doppler_cycles)),
      d_max_paths(max_paths),
      d_operator(max_window, -2, region.max_delay_samples + 2),
      d_reference_spectrum(fast_length(max_window)),
      d_forward(d_reference_spectrum.size(), direction::forward),
      d_inverse(d_reference_spectrum.size(), direction::inverse),
      d_spectrum(d_reference_spectrum.size()),
      d_advanced(d_reference_spectrum.size()),
      d_time(d_reference_spectrum.size())
{
    // A fine grid's points are not independent, and raise no more alarms than a continuous search.
    const auto coarse_cells =
        static_cast<double>(d_lags * d_fractions * (2 * d_dopplers_each_side + 1));
    const double cells =
        coarse_cells * std::pow(d_coarse_step.delay_samples / step.delay_samples, 2);
    d_threshold = grid_threshold(false_alarm_rate, cells, antennas);
    if (d_fractions > 1) {
        const double area_bins = cells * std::pow(step.delay_samples, 2);
        d_threshold =
            std::min(d_threshold, continuous_threshold(false_alarm_rate, area_bins, antennas));
    }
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
        const double doppler_cycles = static_cast<double>(bin) * d_coarse_step.doppler_cycles;
        energies.assign(d_lags * d_fractions, 0);
        for (const auto& signal : signals) {
            transform(signal, doppler_cycles, d_spectrum);
            multiply_conjugate(d_spectrum.data(), d_spectrum.data(), d_reference_spectrum.data(),
                               length);
            for (long fraction = 0; fraction < d_fractions; ++fraction) {
                const double first_delay =
                    static_cast<double>(d_first_lag * d_fractions + fraction) *
                    d_coarse_step.delay_samples;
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
            best = { { static_cast<double>(cell) * d_coarse_step.delay_samples, doppler_cycles },
                     *top };
        }
    }
    return best;
}

/// The best point of the fine grid within one coarse step.
peak grid_search::strongest_near(shift coarse, const antenna_samples& signals,
                                 const observation& seen)
{
    const size_t length = d_reference_spectrum.size();
    antenna_samples delayed(nodes, samples(length));
    for (size_t row = 0; row < nodes; ++row) {
        delay_spectrum(d_advanced.data(), d_reference_spectrum.data(), length,
                       coarse.delay_samples + node(row) * d_coarse_step.delay_samples);
        d_inverse(d_advanced.data(), delayed[row].data());
    }
    // Phases count from the echo's middle, where they change least with the Doppler shift.
    const double middle = coarse.delay_samples + static_cast<double>(seen.reference.size()) / 2;
    std::vector<patch> patches(signals.size());
    for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
        for (size_t column = 0; column < nodes; ++column) {
            const double cycles =
                coarse.doppler_cycles + node(column) * d_coarse_step.doppler_cycles;
            rotate(d_time.data(), signals[antenna].data(), seen.window(), cycles * middle, -cycles);
            for (size_t row = 0; row < nodes; ++row) {
                patches[antenna][row][column] =
                    dot(delayed[row].data(), d_time.data(), seen.window());
            }
        }
    }

    // In steps of the fine grid. Each stride is half the last, and is taken while that gains.
    const double reach = d_coarse_step.delay_samples / d_step.delay_samples;
    const double delay = coarse.delay_samples / d_step.delay_samples;
    const double doppler = coarse.doppler_cycles / d_step.doppler_cycles;
    std::array best{ std::round(delay), std::round(doppler) };
    double highest = -1;
    for (auto stride = static_cast<long>(reach); stride > 0;) {
        const auto centre = best;
        for (long row = -stride; row <= stride; row += stride) {
            for (long column = -stride; column <= stride; column += stride) {
                const std::array at{ centre[0] + static_cast<double>(row),
                                     centre[1] + static_cast<double>(column) };
                const double x = (at[0] - delay) / reach;
                const double y = (at[1] - doppler) / reach;
                const double height =
                    std::max(std::abs(x), std::abs(y)) <= 1 ? energy_at(patches, x, y) : -1;
                if (height > highest) {
                    highest = height;
                    best = at;
                }
            }
        }
        stride /= best == centre ? 2 : 1;
    }
    return { { best[0] * d_step.delay_samples, best[1] * d_step.doppler_cycles },
             highest / (seen.reference_energy * std::pow(length, 2)) };
}

fitted_paths grid_search::operator()(const observation& seen)
{
    const size_t burst_samples = seen.reference.size();
    d_operator.set_signal(seen.reference.data(), burst_samples);
    transform(seen.reference, 0, d_reference_spectrum);
    auto residual = seen.received;
    antenna_samples unit(1);
    std::vector<peak> cancelled;
    std::vector<peak> reported;
    std::vector<size_t> turns; // of the reported among the cancelled
    fitted_paths found;
    found.is_on_grid = d_step.delay_samples * max_rounding_fractions >= 1;
    // On a fine grid only an unresolved pair leaves leakage, of under half its own sidelobes.
    const double leakage_share =
        found.is_on_grid ? std::min(worst_straddle_amplitude, 1 + 1.5 * d_step.delay_samples) : 0.5;
    while (true) {
        found.noise_power = seen.noise_power(energy(residual), cancelled.size());
        if (reported.size() == d_max_paths ||
            cancelled.size() == cancellations_per_path * d_max_paths) {
            break;
        }
        const double min_energy = d_threshold * found.noise_power;
        peak top = strongest(residual, seen.reference_energy);
        if (d_step.delay_samples < d_coarse_step.delay_samples) {
            top = strongest_near(top.at, residual, seen);
        }
        if (top.energy < min_energy) {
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
        const double leakage = leakage_share * sidelobe_amplitude(reported, top.at, burst_samples);
        if (std::sqrt(top.energy) >= std::sqrt(min_energy) + leakage) {
            turns.push_back(cancelled.size());
            reported.push_back(top);
            found.paths.push_back(one);
        }
        cancelled.push_back(top);
    }
    for (size_t path = 0; path < reported.size(); ++path) {
        // The Cramer-Rao bound of a lone echo, the other echoes, and the rounding to the grid.
        double variance_bins = 1.5 * found.noise_power / (pi * pi * reported[path].energy);
        if (!found.is_on_grid) {
            variance_bins += interference_variance(cancelled, turns[path], burst_samples) +
                             residue_variance(cancelled, turns[path], burst_samples);
        }
        found.paths[path].covariance = { variance_bins + std::pow(d_step.delay_samples, 2) / 12, 0,
                                         0,
                                         variance_bins / std::pow(burst_samples, 2) +
                                             std::pow(d_step.doppler_cycles, 2) / 12 };
    }
    return found;
}

} // namespace gr::otfs_isac::dsp
