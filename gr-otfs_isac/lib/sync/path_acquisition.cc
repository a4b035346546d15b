// The correlator bank of coarse acquisition, and its detection threshold.

#include "path_acquisition.h"

#include "core/detection.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// Gains 36 dB, and is short enough that 25 ppm of drift stays within a tenth of a sample.
constexpr size_t max_piece_samples = 4096;

// A false lock costs one burst. At 10 bursts a second, this is one in three hours of pure noise.
constexpr double false_alarm_rate = 1e-5;

// Lags on each side of a peak from which a Lanczos window interpolates it.
constexpr long neighbours = 24;

} // namespace

path_acquisition::path_acquisition(size_t burst_samples, size_t max_lags)
    : d_piece_samples(std::min(burst_samples, max_piece_samples)),
      d_time(fast_length(d_piece_samples + std::max(d_piece_samples, max_lags + 2 * neighbours))),
      d_product(d_time),
      d_reference_spectrum(d_time),
      d_forward(d_time.size(), direction::forward),
      d_inverse(d_time.size(), direction::inverse)
{
}

/// Leaves in d_time the correlations at a frequency of so many bins.
void path_acquisition::correlate(size_t antenna, long bin)
{
    const size_t length = d_time.size();
    const size_t offset = (bin + static_cast<long>(length)) % length;
    volk_32fc_x2_multiply_conjugate_32fc(d_product.data(), &d_spectra[antenna][offset],
                                         d_reference_spectrum.data(), length - offset);
    volk_32fc_x2_multiply_conjugate_32fc(d_product.data() + length - offset,
                                         d_spectra[antenna].data(),
                                         d_reference_spectrum.data() + length - offset, offset);
    d_inverse(d_product.data(), d_time.data());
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
    std::vector<float> energies(span.lags);
    antenna_samples near(received.size());
    float highest = 0;
    long best_lag = 0;
    long best_bin = 0;
    for (long bin = -reach; bin <= reach; ++bin) {
        std::fill(energies.begin(), energies.end(), 0);
        for (size_t antenna = 0; antenna < received.size(); ++antenna) {
            correlate(antenna, bin);
            for (size_t lag = 0; lag < span.lags; ++lag) {
                energies[lag] += std::norm(d_time[neighbours + lag]);
            }
        }
        if (const auto top = std::max_element(energies.begin(), energies.end()); *top > highest) {
            highest = *top;
            best_lag = top - energies.begin();
            best_bin = bin;
        }
    }
    // All that was received counts as noise here.
    const double noise_power =
        received_energy / static_cast<double>(d_piece_samples * received.size());
    const double cells = static_cast<double>(span.lags) * static_cast<double>(2 * reach + 1);
    if (!(highest / reference_energy >
          noise_power * grid_threshold(false_alarm_rate, cells, received.size()))) {
        return {};
    }
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        if (reach > 0 || received.size() > 1) {
            correlate(antenna, best_bin);
        }
        near[antenna].assign(&d_time[best_lag], &d_time[best_lag + 2 * neighbours + 1]);
    }
    const auto energy_at = [&](double fraction) {
        double sum = 0;
        for (const auto& values : near) {
            std::complex<double> value = 0;
            for (long tap = -neighbours; tap <= neighbours; ++tap) {
                const double distance = fraction - static_cast<double>(tap);
                value += std::complex<double>(values[tap + neighbours]) * sinc(distance) *
                         sinc(distance / (neighbours + 1));
            }
            sum += std::norm(value);
        }
        return sum;
    };
    const double fraction = highest_near(energy_at, 0, 0.25);
    return acquired_path{ { static_cast<double>(span.first_lag + best_lag) + fraction,
                            span.centre_cycles + static_cast<double>(best_bin) / length },
                          energy_at(fraction) / (reference_energy * received_energy) };
}

std::optional<acquired_path> path_acquisition::follow(const samples& reference,
                                                      const antenna_samples& received,
                                                      const search_span& span)
{
    constexpr double min_share_kept = 0.6; // 2.2 dB, as at a CFO of 0.8 bins
    if (d_last) {
        const auto again = (*this)(reference, 0, received,
                                   { span.first_lag, span.lags, d_last->at.doppler_cycles, 0 });
        if (again && again->share > min_share_kept * d_last->share) {
            return again;
        }
    }
    return d_last = (*this)(reference, 0, received, span);
}

} // namespace gr::otfs_isac::dsp
