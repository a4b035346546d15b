// A[m, k] = the sum over the paths of gain exp(j 2 pi doppler (t - delay)) R[k] S[m - k], where t
// is the start of the DFT's window, R the response of the path's delay, and S the Dirichlet kernel
// of its Doppler shift.

#include "subcarrier_channel.h"

#include "modem/zak_transform.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace gr::otfs_isac::dsp {

namespace {

// ICI 40 dB below the signal does not justify a wider band.
constexpr double negligible_share = 1e-4;

} // namespace

subcarrier_channel::subcarrier_channel(const waveform& shape)
    : d_subcarriers(shape.checked().delay_bins),
      d_prefix(shape.cyclic_prefix),
      d_symbols(shape.burst_cells() / d_subcarriers),
      d_fft(d_subcarriers, direction::forward),
      d_window(d_subcarriers)
{
    const zak_transform modem(shape);
    for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
        const double frequency = static_cast<double>(subcarrier) / shape.delay_bins;
        d_filter_gains.push_back(static_cast<float>(std::sqrt(modem.band_gain(frequency))));
    }
}

void subcarrier_channel::set_paths(const std::vector<echo>& paths, size_t max_reach)
{
    double power = 0;
    double moment = 0;
    std::map<double, std::vector<echo>> by_delay;
    for (const auto& one : paths) {
        power += one.power();
        moment += one.power() * one.at.doppler_cycles;
        by_delay[one.at.delay_samples].push_back(one);
    }
    d_tuning_cycles = power > 0 ? moment / power : 0;
    d_timing = best_timing(paths);
    d_reach = needed_reach(paths, std::min(max_reach, d_subcarriers / 2));
    d_band.resize(diagonals(), samples(d_subcarriers));
    d_taps.clear();
    for (auto& [delay_samples, rays] : by_delay) {
        auto& added = d_taps.emplace_back(
            tap{ response(delay_samples - static_cast<double>(d_timing)), std::move(rays), {} });
        for (const auto& ray : added.rays) {
            auto& shares = added.spreads.emplace_back(diagonals());
            for (size_t diagonal = 0; diagonal < shares.size(); ++diagonal) {
                const double distance =
                    static_cast<double>(diagonal) - static_cast<double>(d_reach);
                shares[diagonal] = sample(spread(ray.at.doppler_cycles, distance));
            }
        }
    }
}

/// A path that lies x samples outside the prefix brings ISI in proportion to x. One inside brings
/// only the tails of its pulse, which fall with its distance from either end.
long subcarrier_channel::best_timing(const std::vector<echo>& paths) const
{
    const auto prefix = static_cast<double>(d_prefix);
    const auto beyond = [](double x) { return std::max(x, 0.0) + 0.05 / (1 + std::max(-x, 0.0)); };
    const auto [earliest, latest] =
        std::minmax_element(paths.begin(), paths.end(), [](const echo& a, const echo& b) {
            return a.at.delay_samples < b.at.delay_samples;
        });
    long best = 0;
    double least = HUGE_VAL;
    for (long timing = std::lround(earliest->at.delay_samples - prefix);
         timing <= std::lround(latest->at.delay_samples); ++timing) {
        double interference = 0;
        for (const auto& one : paths) {
            const double delay = one.at.delay_samples - static_cast<double>(timing);
            interference += one.power() * std::min(beyond(-delay) + beyond(delay - prefix),
                                                   static_cast<double>(d_subcarriers));
        }
        if (interference < least) {
            least = interference;
            best = timing;
        }
    }
    return best;
}

size_t subcarrier_channel::needed_reach(const std::vector<echo>& paths, size_t max_reach) const
{
    double power = 0;
    for (const auto& one : paths) {
        power += one.power();
    }
    const auto power_at = [&](double distance) {
        double sum = 0;
        for (const auto& one : paths) {
            sum += one.power() * std::norm(spread(one.at.doppler_cycles, distance));
        }
        return sum;
    };
    double outside = power - power_at(0);
    for (size_t reach = 0; reach < max_reach; ++reach) {
        if (outside <= negligible_share * power) {
            return reach;
        }
        const auto next = static_cast<double>(reach + 1);
        outside -= power_at(next) + power_at(-next);
    }
    return max_reach;
}

/// The share of a subcarrier's amplitude that a Doppler shift moves `distance` subcarriers up.
std::complex<double> subcarrier_channel::spread(double doppler_cycles, double distance) const
{
    const auto size = static_cast<double>(d_subcarriers);
    const double x = std::remainder((doppler_cycles - d_tuning_cycles) * size - distance, size);
    return phasor(x * (size - 1) / (2 * size)) * sinc(x) / sinc(x / size);
}

/// The DFT of the delay's sinc pulse. Each of its samples counts by the share of the window that it
/// fills with the wanted symbol, which is all of it within the prefix.
samples subcarrier_channel::response(double delay_samples)
{
    const auto size = static_cast<long>(d_subcarriers);
    const auto prefix = static_cast<long>(d_prefix);
    samples folded(d_subcarriers);
    for (long lag = 1 - size; lag < size + prefix; ++lag) {
        const auto filled = static_cast<double>(size - std::max({ -lag, lag - prefix, 0L }));
        folded[(lag + size) % size] += static_cast<float>(
            sinc(static_cast<double>(lag) - delay_samples) * filled / static_cast<double>(size));
    }
    d_fft(folded.data(), folded.data(), folded.size());
    for (size_t subcarrier = 0; subcarrier < d_subcarriers; ++subcarrier) {
        folded[subcarrier] *= d_filter_gains[subcarrier];
    }
    return folded;
}

long subcarrier_channel::window_start(size_t symbol) const
{
    return static_cast<long>(symbol * (d_subcarriers + d_prefix) + d_prefix) + d_timing;
}

const std::vector<samples>& subcarrier_channel::band(size_t symbol, size_t antenna)
{
    for (auto& diagonal : d_band) {
        set_zero(diagonal.data(), diagonal.size());
    }
    const auto start = static_cast<double>(window_start(symbol));
    samples shares(diagonals());
    for (const auto& [response, rays, spreads] : d_taps) {
        set_zero(shares.data(), shares.size());
        for (size_t ray = 0; ray < rays.size(); ++ray) {
            const auto& [at, gains] = rays[ray];
            const sample gain(gains[antenna] *
                              phasor(at.doppler_cycles * (start - at.delay_samples)));
            add_scaled(shares.data(), spreads[ray].data(), gain, shares.size());
        }
        for (size_t diagonal = 0; diagonal < shares.size(); ++diagonal) {
            add_scaled(d_band[diagonal].data(), response.data(), shares[diagonal], d_subcarriers);
        }
    }
    return d_band;
}

void subcarrier_channel::demodulate(const samples& received, samples& cells)
{
    cells.resize(d_symbols * d_subcarriers);
    for (size_t symbol = 0; symbol < d_symbols; ++symbol) {
        copy_window(d_window, received, window_start(symbol), d_subcarriers);
        rotate(&cells[symbol * d_subcarriers], d_window.data(), d_subcarriers, 0, -d_tuning_cycles);
    }
    d_fft(cells.data(), cells.data(), cells.size());
    const auto scale = static_cast<float>(1 / std::sqrt(d_subcarriers));
    combine(cells.data(), scale, cells.data(), 0, cells.data(), cells.size());
}

} // namespace gr::otfs_isac::dsp
