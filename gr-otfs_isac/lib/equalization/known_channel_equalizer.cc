// Scales a burst, its paths and its noise to unit received power, and equalizes it.

#include "known_channel_equalizer.h"

#include "core/require.h"

namespace gr::otfs_isac::dsp {

known_channel_equalizer::known_channel_equalizer(const waveform& shape,
                                                 const equalizer_settings& settings, int antennas)
    : d_sample_rate_hz(shape.sample_rate_hz()),
      d_burst_samples(shape.burst_samples()),
      d_antennas(antennas),
      d_channel(d_sample_rate_hz, antennas),
      d_equalizer(shape, settings)
{
}

const decided_burst& known_channel_equalizer::operator()(const sample* received, size_t count,
                                                         const std::vector<path>& paths,
                                                         std::optional<double> noise_power)
{
    check(paths);
    require(count >= d_burst_samples, "received samples", count, "at least the burst's length");
    require(noise_power.value_or(0) >= 0, "noise_power", noise_power.value_or(0), "at least 0");
    d_seen.set_received(
        received, std::min(count, d_burst_samples + d_channel.spread_samples(paths)), d_antennas);
    const double scale = d_seen.received_scale > 0 ? d_seen.received_scale : 1;
    std::vector<echo> echoes;
    for (const auto& one : paths) {
        for (auto& gain :
             echoes.emplace_back(in_samples(one, d_sample_rate_hz, d_antennas)).gains) {
            gain /= scale;
        }
    }
    if (noise_power) {
        *noise_power /= scale * scale;
    }
    d_equalizer.begin();
    d_equalizer.equalize(d_seen.received, echoes, noise_power);
    return d_equalizer.decide();
}

} // namespace gr::otfs_isac::dsp
