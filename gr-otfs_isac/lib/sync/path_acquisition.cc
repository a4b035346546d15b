// The correlator bank of coarse acquisition, and its detection threshold.

#include "path_acquisition.h"

#include "core/detection.h"
#include "modem/frame_layout.h"
#include "modem/zak_transform.h"
#include "synchronized_burst.h"

#include <algorithm>
#include <array>

namespace gr::otfs_isac::dsp {

namespace {

// Gains 36 dB, and is short enough that 25 ppm of drift stays within a tenth of a sample.
constexpr size_t max_piece_samples = 4096;

// A false lock costs one burst. At 10 bursts a second, this is one in three hours of pure noise.
constexpr double false_alarm_rate = 1e-5;

// Lags on each side of a peak from which a Lanczos window interpolates it.
constexpr long neighbours = 24;

// Arrivals kept, strongest first. A few walls are enough to stand in for a blocked direct path.
constexpr size_t max_arrivals = 12;

// The amplitude that the front ends' response may have beside a path: a tap of 0.5 dB ripple.
constexpr double response_amplitude = 0.06;

} // namespace

samples pilot_burst(const waveform& shape)
{
    const frame_layout layout(shape);
    samples grids;
    for (int frame = 0; frame < shape.frames_per_burst; ++frame) {
        grids.insert(grids.end(), layout.pilot().begin(), layout.pilot().end());
    }
    samples burst(shape.burst_samples());
    zak_transform(shape).modulate(grids.data(), burst.data(), shape.frames_per_burst);
    return burst;
}

size_t pilot_period(const waveform& shape)
{
    if (shape.pilot == pilot_kind::spread) {
        return shape.frame_samples();
    }
    return shape.delay_bins + (shape.guards_per_frame() > 1 ? shape.cyclic_prefix : 0);
}

double max_cfo_cycles(const waveform& shape, double clock_error_ppm)
{
    constexpr double widest_bank = 0.05; // 820 frequencies; a cap on the time spent
    return std::min(clock_error_ppm * 1e-6 * shape.carrier_hz / shape.sample_rate_hz(),
                    widest_bank);
}

path_acquisition::path_acquisition(size_t burst_samples, size_t max_lags)
    : d_piece_samples(std::min(burst_samples, max_piece_samples)),
      d_time(fast_length(d_piece_samples + std::max(d_piece_samples, max_lags + 2 * neighbours))),
      d_product(d_time),
      d_reference_spectrum(d_time),
      d_forward(d_time.size(), direction::forward),
      d_inverse(d_time.size(), direction::inverse)
{
}

/// The correlations at a frequency of so many bins, and their energies.
void path_acquisition::correlate(long bin, size_t lags)
{
    const size_t length = d_time.size();
    const size_t offset = (bin + static_cast<long>(length)) % length;
    d_energies.assign(lags, 0);
    d_correlations.resize(d_spectra.size(), d_time);
    for (size_t antenna = 0; antenna < d_spectra.size(); ++antenna) {
        multiply_conjugate(d_product.data(), &d_spectra[antenna][offset],
                           d_reference_spectrum.data(), length - offset);
        multiply_conjugate(d_product.data() + length - offset, d_spectra[antenna].data(),
                           d_reference_spectrum.data() + length - offset, offset);
        d_inverse(d_product.data(), d_correlations[antenna].data());
        for (size_t lag = 0; lag < lags; ++lag) {
            d_energies[lag] += std::norm(d_correlations[antenna][neighbours + lag]);
        }
    }
}

/// The top of the peak at a lag, with the correlations' energy as its power.
arrival path_acquisition::interpolated(long lag) const
{
    const auto energy_at = [&](double fraction) {
        // Neither sine is evaluated at each tap: one alternates in sign, and the other rotates.
        fraction += std::abs(fraction) < 1e-6 ? 2e-6 : 0; // both are divided by the distance
        constexpr double width = neighbours + 1;
        std::array<double, 2 * neighbours + 1> weights{};
        double sine = std::sin(pi * (fraction + neighbours));
        auto window = phasor((fraction + neighbours) / (2 * width));
        const auto step = phasor(-1 / (2 * width));
        for (size_t tap = 0; tap < weights.size(); ++tap, sine = -sine, window *= step) {
            const double distance = fraction + neighbours - static_cast<double>(tap);
            weights[tap] = sine * window.imag() * width / std::pow(pi * distance, 2);
        }
        double sum = 0;
        for (const auto& values : d_correlations) {
            std::complex<double> value = 0;
            for (size_t tap = 0; tap < weights.size(); ++tap) {
                value += std::complex<double>(values[lag + tap]) * weights[tap];
            }
            sum += std::norm(value);
        }
        return sum;
    };
    const double fraction = highest_near(energy_at, 0, 0.25);
    return { static_cast<double>(lag) + fraction, energy_at(fraction) };
}

/// The peaks whose amplitude exceeds the threshold's by more than the stronger ones can explain:
/// by a sinc's tail, the front ends' response, and the reference's own repetitions.
std::vector<arrival> path_acquisition::resolved_peaks(arrival strongest, long max_lead_samples,
                                                      double min_energy)
{
    std::vector<arrival> taken{ strongest };
    std::vector<long> lags;
    const auto count = static_cast<long>(d_energies.size());
    for (long lag = std::max(std::lround(strongest.delay_samples) - max_lead_samples, 1L);
         max_lead_samples > 0 && lag + 1 < count; ++lag) {
        if (d_energies[lag] > min_energy && d_energies[lag] > d_energies[lag - 1] &&
            d_energies[lag] >= d_energies[lag + 1]) {
            lags.push_back(lag);
        }
    }
    if (lags.size() < 2) {
        return taken;
    }
    std::sort(lags.begin(), lags.end(),
              [&](long a, long b) { return d_energies[a] > d_energies[b]; });
    multiply_conjugate(d_product.data(), d_reference_spectrum.data(), d_reference_spectrum.data(),
                       d_product.size());
    d_inverse(d_product.data(), d_time.data());
    const auto sidelobe = [&](double distance) {
        const auto below = static_cast<size_t>(distance);
        // The piece overlaps itself less than it does the whole burst: by 3 / 4 at 1024 lags.
        const double repetition = 4.0 / 3 *
                                  std::max(std::abs(d_time[below]), std::abs(d_time[below + 1])) /
                                  d_time[0].real();
        return 1 / (pi * distance) + (distance <= response_reach ? response_amplitude : 0) +
               repetition;
    };
    for (const long lag : lags) {
        double needed = std::sqrt(min_energy);
        for (const auto& other : taken) {
            const double distance = std::abs(static_cast<double>(lag) - other.delay_samples);
            needed += std::sqrt(other.power) * sidelobe(std::max(distance, 0.5));
        }
        if (d_energies[lag] > needed * needed && taken.size() < max_arrivals) {
            taken.push_back(interpolated(lag));
        }
    }
    std::sort(taken.begin(), taken.end(),
              [](const arrival& a, const arrival& b) { return a.delay_samples < b.delay_samples; });
    return taken;
}

std::optional<acquired_path> path_acquisition::operator()(const samples& reference, size_t offset,
                                                          const antenna_samples& received,
                                                          const search_span& span)
{
    const auto length = static_cast<double>(d_time.size());
    copy_window(d_time, reference, static_cast<long>(offset), d_piece_samples);
    const double reference_energy = energy(d_time.data(), d_piece_samples) * length * length;
    d_forward(d_time.data(), d_reference_spectrum.data());
    const size_t window = d_piece_samples + span.lags + 2 * neighbours;
    double received_energy = 0;
    d_spectra.resize(received.size(), d_time);
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        copy_window(d_time, received[antenna],
                    static_cast<long>(offset) + span.first_lag - neighbours, window);
        received_energy += energy(d_time.data(), window);
        rotate(d_time.data(), d_time.data(), window, 0, -span.centre_cycles);
        d_forward(d_time.data(), d_spectra[antenna].data());
    }

    const long reach = std::lround(std::ceil(span.reach_cycles * length));
    float highest = 0;
    long best_lag = 0;
    long best_bin = 0;
    for (long bin = -reach; bin <= reach; ++bin) {
        correlate(bin, span.lags);
        if (const auto top = std::max_element(d_energies.begin(), d_energies.end());
            *top > highest) {
            highest = *top;
            best_lag = top - d_energies.begin();
            best_bin = bin;
        }
    }
    // All that was received counts as noise here.
    const double noise_power =
        received_energy / static_cast<double>(d_piece_samples * received.size());
    const double cells = static_cast<double>(span.lags) * static_cast<double>(2 * reach + 1);
    const auto threshold = [&](double searched) {
        return reference_energy * noise_power *
               grid_threshold(false_alarm_rate, searched, received.size());
    };
    if (!(highest > threshold(cells))) {
        return {};
    }
    if (reach > 0) {
        correlate(best_bin, span.lags);
    }
    const auto first_lag = static_cast<double>(span.first_lag);
    const arrival top = interpolated(best_lag);
    acquired_path result{ { first_lag + top.delay_samples,
                            span.centre_cycles + static_cast<double>(best_bin) / length },
                          top.power / (reference_energy * received_energy),
                          resolved_peaks(top, span.max_lead_samples,
                                         threshold(static_cast<double>(span.lags))) };
    for (auto& one : result.arrivals) {
        one = { first_lag + one.delay_samples, one.power * std::pow(length / reference_energy, 2) };
    }
    return result;
}

std::optional<acquired_path> path_acquisition::follow(const samples& reference,
                                                      const antenna_samples& received,
                                                      const search_span& span)
{
    constexpr double min_share_kept = 0.6; // 2.2 dB, as at a CFO of 0.8 bins
    if (d_last) {
        auto narrow = span;
        narrow.centre_cycles = d_last->at.doppler_cycles;
        narrow.reach_cycles = 0;
        auto again = (*this)(reference, 0, received, narrow);
        if (again && again->share > min_share_kept * d_last->share) {
            return again;
        }
    }
    return d_last = (*this)(reference, 0, received, span);
}

} // namespace gr::otfs_isac::dsp
