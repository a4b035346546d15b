// Each OFDM symbol is solved alone, on the band A of its channel (subcarrier_channel.h). With the
// prior's mean p and variances V, and the noise powers N:
//
//   C = (A^H N^-1 A + V^-1)^-1, and x = p + C A^H N^-1 (Y - A p)      LMMSE
//   s = 1 / (1 / C[k, k] - 1 / v), and z = x + s (x - p) / v          its extrinsic part
//   m, w = the mean and variance of a QAM symbol, given z and s       the posterior
//   v = 1 / (1 / w - 1 / s), and p = m + v (m - z) / s                its extrinsic part
//
// The one-tap equalizer is the first two lines with the diagonal alone, and LMMSE the same with a
// wide band. EP repeats all four. What the band leaves out is called leakage: far ICI, and ISI. It
// counts as noise, but the exact channel cancels it for the pilot, and in EP for the means m.

#include "ofdm_equalizer.h"

#include "core/observation.h"
#include "external_equalizer.h"
#include "modem/gold_sequence.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Subcarriers on each side. The work grows with the square of this. EP needs fewer than LMMSE,
// since it cancels the ICI from beyond them.
constexpr size_t lmmse_reach = 16;
constexpr size_t propagation_reach = 4;

constexpr int max_iterations = 10;
constexpr int coarse_iterations = 2;
// The iterations end when one gains less than this.
constexpr double settled_share = 0.95;

// A cell whose posterior keeps more than this share of a Gaussian symbol's variance stays out of
// the reference: for 4-QAM, one below about 3 dB. Such cells mostly confirm the gains that they
// were decided with. With them, four paths at 0 dB had twice the stated variance; without, the
// stated.
constexpr double max_believed_share = 0.7;

size_t max_reach(equalizer_method method)
{
    if (method == equalizer_method::one_tap) {
        return 0;
    }
    return method == equalizer_method::lmmse ? lmmse_reach : propagation_reach;
}

double mean_power(const antenna_samples& cells)
{
    return energy(cells) / static_cast<double>(cells.size() * cells.front().size());
}

} // namespace

ofdm_equalizer::ofdm_equalizer(const waveform& shape, const equalizer_settings& settings)
    : burst_equalizer(shape, settings),
      d_subcarriers(shape.delay_bins),
      d_frame_cells(shape.frame_cells()),
      d_matrix(shape),
      d_channel(shape),
      d_cells(shape.burst_cells()),
      d_grids(shape.burst_cells())
{
    begin();
}

void ofdm_equalizer::begin()
{
    const cell empty{ true, 0, 0, 1 / min_variance, 0, 0 };
    const cell unknown{ false, 0, 0, 1 / min_variance, 0, 1 };
    std::fill(d_cells.begin(), d_cells.end(), empty);
    for (size_t at = 0; at < d_cells.size(); at += d_frame_cells) {
        for (const auto index : d_layout.data_cells()) {
            d_cells[at + index] = unknown;
        }
    }
    d_noise_power = 0;
    d_has_priors = false;
    d_decided.steps = 0;
    d_decided.snr_db = -HUGE_VAL;
}

void ofdm_equalizer::equalize_scaled(const antenna_samples& received,
                                     const std::vector<echo>& paths,
                                     std::optional<double> noise_power, bool is_coarse)
{
    if (paths.empty()) {
        return;
    }
    d_antennas = received.size();
    d_matrix.set_paths(paths, received.front().size());
    d_channel.set_paths(paths, max_reach(d_settings.method));
    measure_leakage(received.front().size());
    cancel(received, false, d_data);
    if (noise_power) {
        d_noise_power = std::max(*noise_power, min_variance);
    } else if (d_noise_power == 0) {
        d_noise_power = first_noise_guess(mean_power(d_data), unexplained_power());
    }

    // The linear methods iterate only to estimate the noise.
    const bool iterates = d_settings.method == equalizer_method::expectation_propagation;
    if (d_has_priors) {
        cancel(received, true, d_rest);
    }
    const int limit =
        std::min(is_coarse ? coarse_iterations : max_iterations, d_settings.max_steps);
    for (int iteration = 0; iteration < limit; ++iteration) {
        const double last_variance = mean_variance();
        const double last_noise_power = d_noise_power;
        estimate_symbols(d_has_priors ? d_rest : d_data, d_has_priors);
        weigh_cells();
        ++d_decided.steps;
        if (noise_power && !iterates) {
            break;
        }
        d_has_priors = iterates;
        cancel(received, true, d_rest);
        if (!noise_power) { // a step of expectation maximization
            d_noise_power = std::max(mean_power(d_rest) + unexplained_power(), min_variance);
        }
        if (mean_variance() >= settled_share * last_variance &&
            d_noise_power >= settled_share * last_noise_power && (iteration > 0 || !iterates)) {
            break;
        }
    }
    if (d_settings.external && !iterates) {
        read_external_symbols(received, paths);
    }
    double power = 0;
    for (size_t at = 0; at < d_cells.size(); at += d_frame_cells) {
        power += d_matrix.mean_gain(at / d_frame_cells) * static_cast<double>(d_frame_cells);
    }
    power /= std::pow(d_layout.data_amplitude(), 2) *
             static_cast<double>(d_antennas * d_matrix.burst_samples());
    d_decided.snr_db = 10 * std::log10(power / d_noise_power);
}

/// Sends random symbols through the exact channel and through the band, and takes the difference.
/// Also notes each cell's gain.
void ofdm_equalizer::measure_leakage(size_t window)
{
    const auto bits = gold_sequence(2, 2 * d_cells.size());
    const qam probes(4);
    set_zero(d_grids.data(), d_grids.size());
    for (size_t at = 0; at < d_cells.size(); at += d_frame_cells) {
        for (const auto index : d_layout.data_cells()) {
            d_grids[at + index] = probes.map(&bits[2 * (at + index)]);
        }
    }
    d_residual.assign(d_antennas, samples(window));
    d_matrix.add_product(d_grids, d_residual);
    d_leakage.assign(d_subcarriers, 0);
    for (auto& one : d_cells) {
        one.gain = 0;
    }
    double total = 0;
    samples exact;
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        d_channel.demodulate(d_residual[antenna], exact);
        for (size_t at = 0; at < d_cells.size(); at += d_subcarriers) {
            const auto& band = d_channel.band(at / d_subcarriers, antenna);
            for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
                sample leaked = exact[at + subcarrier];
                for (size_t diagonal = 0; diagonal < band.size(); ++diagonal) {
                    const size_t source = d_channel.source(subcarrier, diagonal);
                    leaked -= band[diagonal][source] * d_grids[at + source];
                    d_cells[at + source].gain += std::norm(band[diagonal][source]);
                }
                d_leakage[subcarrier] += std::norm(leaked);
                total += std::norm(leaked);
            }
        }
    }
    // A short burst has few values for each subcarrier, so the mean of all counts as two more.
    const double count =
        static_cast<double>(d_antennas * d_cells.size()) / static_cast<double>(d_subcarriers);
    const double mean = total / static_cast<double>(d_antennas * d_cells.size());
    for (auto& power : d_leakage) {
        power = (power + 2 * mean) / (count + 2);
    }
}

/// Writes the received cells less the echoes of the pilot, and perhaps of the posterior means.
void ofdm_equalizer::cancel(const antenna_samples& received, bool with_data, antenna_samples& cells)
{
    std::transform(d_cells.begin(), d_cells.end(), d_grids.begin(), [&](const cell& one) {
        return with_data || one.is_known ? one.mean : sample{};
    });
    for (size_t at = 0; at < d_grids.size(); at += d_frame_cells) {
        combine(&d_grids[at], -1, &d_grids[at], -1, d_pilot.data(), d_frame_cells);
    }
    d_residual = received;
    d_matrix.add_product(d_grids, d_residual);
    cells.resize(d_antennas);
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        d_channel.demodulate(d_residual[antenna], cells[antenna]);
    }
}

void ofdm_equalizer::observe(const antenna_samples& cells, size_t symbol, double unknown_share)
{
    d_system.reset(d_subcarriers, 2 * d_channel.reach());
    std::vector<size_t> sources(d_channel.diagonals());
    std::vector<banded_system::value> gains(sources.size());
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        const auto& band = d_channel.band(symbol, antenna);
        for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
            for (size_t diagonal = 0; diagonal < band.size(); ++diagonal) {
                sources[diagonal] = d_channel.source(subcarrier, diagonal);
                gains[diagonal] = band[diagonal][sources[diagonal]];
            }
            d_system.observe(sources, gains, cells[antenna][symbol * d_subcarriers + subcarrier],
                             1 / (d_noise_power + unknown_share * d_leakage[subcarrier]));
        }
    }
}

/// The unknowns are the symbols less what cancel() took out of these cells.
void ofdm_equalizer::estimate_symbols(const antenna_samples& cells, bool with_priors)
{
    using value = banded_system::value;
    struct prior {
        value cancelled;
        double precision = 1; ///< 1 / v
        value pull;           ///< (p - cancelled) / v
    };
    std::vector<prior> priors(d_subcarriers);
    for (size_t at = 0; at < d_cells.size(); at += d_subcarriers) {
        // What leaks into a symbol comes from itself and from its two neighbours.
        const size_t first = at - std::min(at, d_subcarriers);
        const size_t end = std::min(at + 2 * d_subcarriers, d_cells.size());
        observe(cells, at / d_subcarriers, with_priors ? mean_variance(first, end) : 1);
        for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
            const auto& one = d_cells[at + subcarrier];
            auto& own = priors[subcarrier] = {};
            if (one.is_known) {
                own = { one.mean, 1 / min_variance, 0 };
            } else if (with_priors) {
                // Between two levels, w exceeds s. The prior then stays as wide as at the start.
                const double precision =
                    1 / std::max(one.variance, min_variance) - 1 / one.error_power;
                own = { one.mean, std::max(precision, 1.0),
                        value(one.mean - one.symbol) / one.error_power };
            }
            d_system.add_prior(subcarrier, own.precision, own.pull);
        }
        d_system.solve();
        for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
            const auto& [cancelled, precision, pull] = priors[subcarrier];
            const value change = d_system.solution(subcarrier);
            const double error_power =
                1 / std::max(1 / d_system.variance(subcarrier) - precision, min_variance);
            auto& one = d_cells[at + subcarrier];
            one.symbol = sample(cancelled + change + error_power * (precision * change - pull));
            one.error_power = std::max(error_power, min_variance);
        }
    }
}

/// Replaces the symbols of a linear method, which has estimated the noise power, by a user's.
void ofdm_equalizer::read_external_symbols(const antenna_samples& received,
                                           const std::vector<echo>& paths)
{
    const auto found = (*d_settings.external)(received, pilot_burst(), paths, d_noise_power);
    for (size_t index = 0; index < d_cells.size(); ++index) {
        if (auto& one = d_cells[index]; !one.is_known) {
            one.symbol = found.grids[index];
            one.error_power =
                std::clamp(found.variances[index / d_frame_cells], min_variance, 1 / min_variance);
        }
    }
    weigh_cells();
}

/// Gives each unknown cell its posterior over the constellation.
void ofdm_equalizer::weigh_cells()
{
    for (auto& one : d_cells) {
        if (!one.is_known) {
            one.variance =
                d_layout.constellation().posterior(&one.symbol, one.error_power, &one.mean, 1);
        }
    }
}

double ofdm_equalizer::mean_variance(size_t first, size_t end) const
{
    double sum = 0;
    for (size_t index = first; index < end; ++index) {
        sum += d_cells[index].variance;
    }
    return sum / static_cast<double>(end - first);
}

/// What the errors of the posterior means bring to one cell of one antenna.
double ofdm_equalizer::unexplained_power() const
{
    double sum = 0;
    for (const auto& one : d_cells) {
        sum += one.variance * one.gain;
    }
    return sum / static_cast<double>(d_cells.size() * d_antennas);
}

/// A posterior mean follows its cell's noise, with a slope of w / s. Taking out the mean slope
/// leaves it uncorrelated with the noise. That mean is over the cells of the same SNR, to 1 dB.
std::vector<ofdm_equalizer::belief> ofdm_equalizer::extrinsic_beliefs() const
{
    constexpr long classes = 64;
    const auto class_of = [](const cell& one) {
        return std::clamp(std::lround(10 * std::log10(one.error_power)) + 44, 0L, classes - 1);
    };
    // A Gaussian symbol would have the slope 1 / (1 + s). The sums are of shares of that.
    std::array<double, classes> sums{};
    std::array<double, classes> counts{};
    for (const auto& one : d_cells) {
        if (!one.is_known) {
            sums[class_of(one)] += one.variance * (1 + one.error_power) / one.error_power;
            ++counts[class_of(one)];
        }
    }
    std::vector<belief> beliefs;
    beliefs.reserve(d_cells.size());
    for (const auto& one : d_cells) {
        if (one.is_known) {
            beliefs.push_back({ one.mean, 0 });
            continue;
        }
        const double share = sums[class_of(one)] / counts[class_of(one)];
        if (share > max_believed_share) {
            beliefs.push_back({ 0, 1 });
            continue;
        }
        const double slope = share / (1 + one.error_power);
        beliefs.push_back(
            { (one.mean - static_cast<float>(slope) * one.symbol) / static_cast<float>(1 - slope),
              slope * one.error_power / (1 - slope) });
    }
    return beliefs;
}

void ofdm_equalizer::take_known(size_t frame, const sample* grid)
{
    for (const auto index : d_layout.data_cells()) {
        auto& one = d_cells[frame * d_frame_cells + index];
        one.is_known = true;
        one.mean = grid[index];
        one.variance = 0;
    }
}

const samples& ofdm_equalizer::extrinsic_grids()
{
    const auto beliefs = extrinsic_beliefs();
    std::transform(beliefs.begin(), beliefs.end(), d_grids.begin(),
                   [](const belief& one) { return one.mean; });
    return d_grids;
}

double ofdm_equalizer::unknown_power() const
{
    const auto beliefs = extrinsic_beliefs();
    double sum = 0;
    for (size_t index = 0; index < d_cells.size(); ++index) {
        sum += beliefs[index].variance * d_cells[index].gain;
    }
    return sum / static_cast<double>(d_cells.size() * d_antennas);
}

void ofdm_equalizer::write_soft_decisions()
{
    const size_t bits_per_symbol = d_layout.constellation().bits_per_symbol();
    size_t symbol = 0;
    double error_energy = 0;
    for (size_t at = 0; at < d_cells.size(); at += d_frame_cells) {
        for (const auto index : d_layout.data_cells()) {
            const auto& one = d_cells[at + index];
            d_layout.constellation().log_likelihood_ratios(
                &one.symbol, one.error_power,
                &d_decided.log_likelihood_ratios[symbol * bits_per_symbol], 1);
            d_decided.symbols[symbol++] = one.symbol;
            error_energy += one.error_power;
        }
    }
    d_decided.evm = std::sqrt(error_energy / static_cast<double>(symbol));
}

} // namespace gr::otfs_isac::dsp
