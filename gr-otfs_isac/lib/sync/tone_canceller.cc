// Detects a tone in one piece of a signal, measures it over the whole, and subtracts it.

#include "tone_canceller.h"

#include "periodogram.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

// The periodogram's length. The longest shows a tone 18 to 22 dB under all that is received, at the
// cost of one FFT a burst. Below the shortest, a tone would have to hold a tenth of the power.
constexpr size_t max_piece = 4096;
constexpr size_t min_piece = 256;

// A tone's bin must exceed the mean by the first factor, which noise does once in 2e7 periodograms,
// and the bin at the top 1 / 128 by the second, which is the same level for noise but rises with a
// channel's fading.
constexpr double over_mean = 25;
constexpr double over_high_bins = 6;

// It must also exceed the pilot's own spectral lines, which Rayleigh fading raises by this factor
// with probability 6e-6 each.
constexpr double over_pilot_lines = 12;

constexpr int max_subtractions = 24; // a cap on the time spent

// Each segment's fit takes two samples' worth of the echoes along: at most 0.8 % of them.
constexpr size_t min_segment = 256;

size_t piece_length(size_t burst_samples)
{
    size_t length = max_piece;
    while (length > min_piece && 2 * length > burst_samples) {
        length /= 2;
    }
    return length;
}

} // namespace

tone_canceller::tone_canceller(const waveform& shape)
    : d_piece(piece_length(shape.burst_samples())),
      d_spectrum(d_piece),
      d_forward(d_piece.size(), direction::forward),
      d_energies(d_piece.size())
{
    const auto lines = static_cast<double>(
        shape.pilot == pilot_kind::impulse ? shape.delay_bins : shape.frame_cells());
    d_min_share = std::max(over_mean / static_cast<double>(d_piece.size()),
                           over_pilot_lines * shape.pilot_power / lines) /
                  shape.occupied_bandwidth;
}

std::optional<double> tone_canceller::find(const samples& signal, double max_cycles)
{
    const size_t length = d_piece.size();
    if (signal.size() < length) {
        return {};
    }
    // Off the middle, where a subtracted tone leaves the least. A multiple of 16 stays aligned.
    d_forward.of_window(signal, static_cast<long>((signal.size() - length) / 64 * 16), d_piece,
                        d_spectrum.data());
    const double total = energy(d_spectrum.data(), length);
    volk_32fc_magnitude_squared_32f(d_energies.data(), d_spectrum.data(), length);
    const auto each_side = static_cast<long>(max_cycles * static_cast<double>(length));
    std::fill(d_energies.begin() + each_side, d_energies.end() - each_side, 0);
    std::uint32_t bin = 0;
    volk_32f_index_max_32u(&bin, d_energies.data(), length);
    const double top = d_energies[bin];
    if (!(top > d_min_share * total)) {
        return {};
    }
    const auto high = d_energies.begin() + static_cast<long>(std::max<size_t>(length / 128, 16));
    std::nth_element(d_energies.begin(), high, d_energies.end(), std::greater<>());
    if (top < over_high_bins * *high) {
        return {};
    }
    return std::remainder(bin / static_cast<double>(length), 1);
}

double tone_canceller::refined(const samples& signal, double cycles)
{
    d_baseband.resize(signal.size());
    rotate(d_baseband.data(), signal.data(), signal.size(), 0, -cycles);
    const size_t batch = d_piece.size() / 8;
    batch_sums sums(1);
    for (size_t at = 0; at + batch <= signal.size(); at += batch) {
        sums[0].push_back(std::accumulate(&d_baseband[at], &d_baseband[at] + batch, sample()));
    }
    return cycles + periodogram_peak(sums, batch, 1 / static_cast<double>(d_piece.size()));
}

double tone_canceller::subtract(samples& signal, double cycles, size_t segments, samples* twin)
{
    const size_t count = signal.size();
    rotate(d_baseband.data(), signal.data(), count, 0, -cycles);
    for (size_t segment = 0; segment < segments; ++segment) {
        const size_t begin = segment * count / segments;
        const size_t end = (segment + 1) * count / segments;
        const auto length = static_cast<double>(end - begin);
        const double middle = static_cast<double>(begin + end - 1) / 2;
        std::complex<double> mean = 0;
        std::complex<double> slope = 0;
        for (size_t n = begin; n < end; ++n) {
            mean += std::complex<double>(d_baseband[n]);
            slope += std::complex<double>(d_baseband[n]) * (static_cast<double>(n) - middle);
        }
        mean /= length;
        slope /= length * (length * length - 1) / 12;
        for (size_t n = begin; n < end; ++n) {
            d_baseband[n] = sample(mean + slope * (static_cast<double>(n) - middle));
        }
    }
    rotate(d_baseband.data(), d_baseband.data(), count, 0, cycles);
    for (auto* from : { &signal, twin }) {
        if (from != nullptr) {
            add_scaled(from->data(), d_baseband.data(), -1, count);
        }
    }
    return energy(d_baseband.data(), count) / static_cast<double>(count);
}

double tone_canceller::cancel(samples& signal, double max_cycles, samples* twin)
{
    const double same_tone_cycles = 2 / static_cast<double>(d_piece.size());
    std::vector<double> done;
    double power = 0;
    for (int taken = 0; taken < max_subtractions; ++taken) {
        const auto cycles = find(signal, max_cycles);
        if (!cycles) {
            break;
        }
        // A tone that is found again is not steady.
        size_t segments = 1;
        for (const double earlier : done) {
            if (std::abs(std::remainder(earlier - *cycles, 1)) <= same_tone_cycles) {
                segments = std::clamp<size_t>(signal.size() / min_segment, 1, 4 * segments);
            }
        }
        done.push_back(*cycles);
        power += subtract(signal, refined(signal, *cycles), segments, twin);
    }
    return power;
}

} // namespace gr::otfs_isac::dsp
