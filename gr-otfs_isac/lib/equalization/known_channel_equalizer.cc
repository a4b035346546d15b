// Scales a burst, its paths and its noise to unit received power, and equalizes it.

#include "known_channel_equalizer.h"

#include "core/require.h"

namespace gr::otfs_isac::dsp {

known_channel_equalizer::known_channel_equalizer(const waveform& shape,
                                                 const equalizer_settings& settings, int antennas)
    : d_combining(antennas > 1 ? settings.combining : combining_method::mrc),
      d_sample_rate_hz(shape.sample_rate_hz()),
      d_burst_samples(shape.burst_samples()),
      d_antennas(antennas),
      d_channel(d_sample_rate_hz, antennas),
      d_equalizer(make_equalizer(shape, settings))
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
    std::vector<echo> echoes;
    echoes.reserve(paths.size());
    for (const auto& one : paths) {
        echoes.push_back(in_samples(one, d_sample_rate_hz, d_antennas));
    }
    if (d_combining == combining_method::mrc || d_seen.received_scale == 0) {
        equalize(d_seen, std::move(echoes), noise_power);
    } else {
        equalize_whitened(paths, echoes);
    }
    return d_equalizer->decide();
}

void known_channel_equalizer::equalize(const observation& seen, std::vector<echo> echoes,
                                       std::optional<double> noise_power)
{
    const double scale = seen.received_scale > 0 ? seen.received_scale : 1;
    for (auto& one : echoes) {
        for (auto& gain : one.gains) {
            gain /= scale;
        }
    }
    if (noise_power) {
        *noise_power /= scale * scale;
    }
    d_equalizer->begin();
    d_equalizer->equalize(seen.received, std::move(echoes), noise_power);
}

/// Equalizes and measures the interference in turns, until the residual is white.
void known_channel_equalizer::equalize_whitened(const std::vector<path>& paths,
                                                const std::vector<echo>& echoes)
{
    d_whitener.begin(d_seen);
    observation whitened;
    for (int pass = 1;; ++pass) {
        d_whitener.whiten(d_seen, whitened);
        auto seen_as = echoes;
        for (auto& one : seen_as) {
            one.gains = mixed_gains(d_whitener.whitening(), one.gains);
        }
        if (d_combining == combining_method::mvdr) {
            whitened.received = strongest_beam(whitened.received, seen_as);
        }
        equalize(whitened, std::move(seen_as), {});
        if (pass == spatial_whitener::max_passes ||
            !d_whitener.adapt(mixed(d_whitener.whitening(), residual(paths)))) {
            return;
        }
    }
}

/// What the data so far leaves of the received signals, over these paths.
antenna_samples known_channel_equalizer::residual(const std::vector<path>& paths)
{
    auto delayed = paths;
    for (auto& one : delayed) {
        one.delay_s = std::max(one.delay_s, 0.0);
    }
    samples sent(d_burst_samples);
    d_equalizer->write_reference(sent.data());
    samples echoes(d_seen.window() * d_antennas);
    d_channel.propagate(sent.data(), sent.size(), delayed, 0, echoes.data(), d_seen.window());
    auto left = d_seen.received;
    const auto factor = static_cast<float>(1 / d_seen.received_scale);
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        for (size_t n = 0; n < d_seen.window(); ++n) {
            left[antenna][n] -= factor * echoes[n * d_antennas + antenna];
        }
    }
    return left;
}

} // namespace gr::otfs_isac::dsp
