// Writes and reads the time stamp. The sizes here are part of its format.

#include "time_stamp.h"

#include "modem/gold_sequence.h"
#include "modem/qam.h"

#include <gnuradio/digital/crc.h>

namespace gr::otfs_isac::dsp {

namespace {

constexpr size_t symbol_samples = 32;
constexpr size_t symbols = 65; ///< one to start from, and one for each bit
constexpr size_t margin = symbol_samples / 2;
constexpr int number_bits = 48;

std::uint64_t with_crc(std::uint64_t number)
{
    std::array<std::uint8_t, number_bits / 8> bytes{};
    for (size_t byte = 0; byte < bytes.size(); ++byte) {
        bytes[byte] = static_cast<std::uint8_t>(number >> (number_bits - 8 - 8 * byte));
    }
    return number << 16 |
           digital::crc(16, 0x1021, 0xFFFF, 0, false, false).compute(bytes.data(), bytes.size());
}

/// Chips at every second sample, whose sign flips at each 1, smoothed to half the band.
samples modulated(std::uint64_t word)
{
    static const auto chip_bits = gold_sequence(3, symbols * symbol_samples);
    const qam chips(4);
    samples sparse(time_stamp::length);
    float sign = 1;
    for (size_t n = 0; n < chip_bits.size(); n += 2) {
        if (n > 0 && n % symbol_samples == 0 && (word >> (64 - n / symbol_samples) & 1U) != 0) {
            sign = -sign;
        }
        sparse[margin + n] = sign * chips.map(&chip_bits[n]);
    }
    samples taps;
    for (double half_chips = -15; taps.size() < 31; ++half_chips) {
        taps.emplace_back(
            static_cast<float>(sinc(half_chips / 2) * std::pow(std::cos(pi * half_chips / 32), 2)));
    }
    samples smooth;
    filter_centred(smooth, sparse, taps);
    return smooth;
}

} // namespace

samples time_stamp::write(std::uint64_t number) { return modulated(with_crc(number)); }

std::optional<std::uint64_t> time_stamp::read(const antenna_samples& received, shift at, long reach)
{
    static const samples chips = modulated(0);
    samples window(length);
    double strongest = 0;
    std::uint64_t word = 0;
    for (long lag = -reach; lag <= reach; ++lag) {
        std::array<double, symbols - 1> agreements{};
        for (const auto& signal : received) {
            copy_window(window, signal, std::lround(at.delay_samples) + lag, length);
            rotate(window.data(), window.data(), length, 0, -at.doppler_cycles);
            auto last = dot(&chips[margin], &window[margin], symbol_samples);
            for (size_t bit = 0, n = margin + symbol_samples; bit < agreements.size();
                 ++bit, n += symbol_samples) {
                const auto next = dot(&chips[n], &window[n], symbol_samples);
                agreements[bit] += (std::conj(last) * next).real();
                last = next;
            }
        }
        double strength = 0;
        std::uint64_t bits = 0;
        for (const double agreement : agreements) {
            strength += std::abs(agreement);
            bits = bits << 1 | (agreement < 0 ? 1U : 0U);
        }
        if (strength > strongest) {
            strongest = strength;
            word = bits;
        }
    }
    return with_crc(word >> 16) == word ? std::optional(word >> 16) : std::nullopt;
}

} // namespace gr::otfs_isac::dsp
