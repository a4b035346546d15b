// Checks the paths, converts them to samples, and applies them in the quicker of two ways.

#include "channel.h"

#include "core/require.h"
#include "tapped_delay_line.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// A sinc's tail is 70 dB down this far away.
constexpr size_t max_padding_samples = 1024;

} // namespace

echo in_samples(const path& one, double sample_rate_hz, size_t antennas)
{
    echo result{ { one.delay_s * sample_rate_hz, one.doppler_hz / sample_rate_hz }, {} };
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
        result.gains.emplace_back(one.gains[antenna % one.gains.size()]);
    }
    return result;
}

channel::channel(double sample_rate_hz, int antennas, std::optional<double> carrier_hz)
    : d_sample_rate_hz(sample_rate_hz),
      d_antennas(checked_antennas(antennas)),
      d_migration{ carrier_hz ? sample_rate_hz / *carrier_hz : 0, 0 }
{
}

void channel::check(const std::vector<path>& paths, double min_delay_samples) const
{
    for (const auto& one : paths) {
        require(one.delay_s * d_sample_rate_hz >= min_delay_samples &&
                    one.delay_s * d_sample_rate_hz <= max_delay_samples,
                "delay_s", one.delay_s, "in seconds, from 0 to 65536 samples");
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
    constexpr size_t sinc_tail_samples = 32; // where it is 40 dB down
    double longest_s = 0;
    for (const auto& one : paths) {
        longest_s = std::max(longest_s, one.delay_s);
    }
    return static_cast<size_t>(std::lround(longest_s * d_sample_rate_hz)) + sinc_tail_samples;
}

void channel::propagate(const sample* burst, size_t count, const std::vector<path>& paths,
                        std::uint64_t start_sample, sample* received, size_t received_count)
{
    check(paths);
    double walk_samples = 0;
    for (const auto& one : paths) {
        walk_samples =
            std::max(walk_samples, std::abs(d_migration.drift(one.doppler_hz / d_sample_rate_hz)) *
                                       static_cast<double>(received_count));
    }
    walk_samples = std::floor(std::min<double>(walk_samples, max_delay_samples));
    const double latest = static_cast<double>(spread_samples(paths)) + walk_samples;
    if (!d_operator || !d_operator->covers(std::max(received_count, count), latest) ||
        !d_operator->covers(0, -walk_samples - 1)) {
        // The padding keeps the sinc tails of one end away from the other.
        const size_t window = std::max(received_count, count);
        d_operator.emplace(window + std::min(window, max_padding_samples), -walk_samples, latest);
    }
    std::vector<echo> echoes;
    for (const auto& one : paths) {
        auto& added = echoes.emplace_back(in_samples(one, d_sample_rate_hz, d_antennas));
        for (auto& gain : added.gains) {
            gain *=
                phasor(std::fmod(added.at.doppler_cycles * static_cast<double>(start_sample), 1));
        }
    }
    d_operator->set_signal(burst, count);
    d_sums.resize(d_antennas);
    for (auto& sum : d_sums) {
        sum.resize(received_count);
        set_zero(sum.data(), sum.size());
    }
    if (!add_echoes_by_tapped_line(*d_operator, echoes, d_migration, d_sums)) {
        d_operator->set_paths(echoes);
        d_operator->add_echoes(1, d_sums, d_migration);
    }
    if (d_antennas == 1) {
        std::copy(d_sums[0].begin(), d_sums[0].end(), received);
        return;
    }
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        for (size_t n = 0; n < received_count; ++n) {
            received[n * d_antennas + antenna] = d_sums[antenna][n];
        }
    }
}

} // namespace gr::otfs_isac::dsp
