// Position = time x rate. The whole seconds and the whole hertz are multiplied as integers.

#include "sample_clock.h"

#include "channel/path_operator.h"

#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// 1.5 mm of bistatic range at 20 MS/s, and an error 75 dB below the signal.
constexpr double negligible_delay_samples = 1e-4;

// A sinc's tail that wraps around across so many zeros is 58 dB down.
constexpr size_t padding_samples = 256;

} // namespace

sample_position position_of(radio_time time, double rate_hz)
{
    const double whole_hz = std::round(rate_hz);
    const double rest =
        static_cast<double>(time.seconds) * (rate_hz - whole_hz) + time.fraction_s * rate_hz;
    return { static_cast<std::int64_t>(time.seconds) * std::llround(whole_hz) + std::llround(rest),
             rest - std::round(rest) };
}

radio_time time_of(std::uint64_t position, double rate_hz)
{
    const double whole_hz = std::round(rate_hz);
    const std::uint64_t seconds = position / std::llround(whole_hz);
    const double rest_s = (static_cast<double>(position % std::llround(whole_hz)) -
                           static_cast<double>(seconds) * (rate_hz - whole_hz)) /
                          rate_hz;
    return { seconds + std::llround(std::floor(rest_s)), rest_s - std::floor(rest_s) };
}

void fractional_delay::operator()(sample* values, size_t count, size_t antennas,
                                  double delay_samples)
{
    if (std::abs(delay_samples) < negligible_delay_samples) {
        return;
    }
    const size_t length = fast_length(count + padding_samples);
    if (d_signal.size() != length) {
        d_forward.emplace(length, direction::forward);
        d_inverse.emplace(length, direction::inverse);
        d_signal.resize(length);
        d_spectrum.resize(length);
    }
    const float scale = 1 / static_cast<float>(length);
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        for (size_t n = 0; n < count; ++n) {
            d_signal[n] = scale * values[n * antennas + antenna];
        }
        set_zero(&d_signal[count], length - count);
        (*d_forward)(d_signal.data(), d_spectrum.data());
        delay_spectrum(d_spectrum.data(), d_spectrum.data(), length, delay_samples);
        (*d_inverse)(d_spectrum.data(), d_signal.data());
        for (size_t n = 0; n < count; ++n) {
            values[n * antennas + antenna] = d_signal[n];
        }
    }
}

} // namespace gr::otfs_isac::dsp
