#include "channel.h"

#include "require.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

channel::channel(double sample_rate_hz, int antennas)
    : d_sample_rate_hz(sample_rate_hz),
      d_antennas(checked_antennas(antennas))
{
}

void channel::check(const std::vector<path>& paths) const
{
    for (const auto& one : paths) {
        require(one.delay_s >= 0 && one.delay_s * d_sample_rate_hz <= max_delay_samples, "delay_s",
                one.delay_s, "in seconds, from 0 to 65536 samples");
        require(std::abs(one.doppler_hz) <= d_sample_rate_hz / 2, "doppler_hz", one.doppler_hz,
                "within half the sample rate");
        require(one.gains.size() == 1 || one.gains.size() == d_antennas, "number of gains",
                one.gains.size(), "1 or the number of antennas");
        for (const auto gain : one.gains) {
            require(std::isfinite(std::abs(gain)), "gain", gain, "finite");
        }
    }
}

size_t channel::spread_samples(const std::vector<path>& paths) const
{
    constexpr size_t ringing_samples = 32;
    double longest_s = 0;
    for (const auto& one : paths) {
        longest_s = std::max(longest_s, one.delay_s);
    }
    return static_cast<size_t>(std::lround(longest_s * d_sample_rate_hz)) + ringing_samples;
}

void channel::propagate(const sample* burst, size_t count, const std::vector<path>& paths,
                        std::uint64_t start_sample, sample* received, size_t received_count)
{
    check(paths);
    // Twice the length keeps the sinc tails of one end away from the other.
    const size_t length = fast_length(2 * std::max(received_count, count + spread_samples(paths)));
    if (!d_operator || d_operator->length() != length) {
        d_operator.emplace(length);
    }
    d_operator->set_signal(burst, count);
    d_echo.resize(received_count);
    d_sums.assign(received_count * d_antennas, 0);
    for (const auto& one : paths) {
        const shift by{ one.delay_s * d_sample_rate_hz, one.doppler_hz / d_sample_rate_hz };
        d_operator->apply(by, by.delay_samples - static_cast<double>(start_sample), received_count,
                          d_echo.data());
        for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
            add_scaled(d_sums.data() + antenna * received_count, d_echo.data(),
                       one.gains[antenna % one.gains.size()], received_count);
        }
    }
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        for (size_t n = 0; n < received_count; ++n) {
            received[n * d_antennas + antenna] = d_sums[antenna * received_count + n];
        }
    }
}

} // namespace gr::otfs_isac::dsp
