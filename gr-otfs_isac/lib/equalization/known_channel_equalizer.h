// Equalization when the channel is given, as in the equalizer block and dsp.equalize().

#pragma once

#include "array/combining.h"
#include "burst_equalizer.h"
#include "channel/channel.h"
#include "core/observation.h"

namespace gr::otfs_isac::dsp {

/// The equalizer on samples of any scale, over paths that are given in SI units.
class known_channel_equalizer
{
public:
    known_channel_equalizer(const waveform& shape, const equalizer_settings& settings,
                            int antennas);

    /// An estimate of a delay of zero can be a little below it.
    void check(const std::vector<path>& paths) const { d_channel.check(paths, -1); }

    /// `received` has interleaved antennas. The gains count time from its first sample. With
    /// adaptive combining, the noise is always measured.
    const decided_burst& operator()(const sample* received, size_t count,
                                    const std::vector<path>& paths,
                                    std::optional<double> noise_power);

private:
    void equalize(const observation& seen, std::vector<echo> echoes,
                  std::optional<double> noise_power);
    void equalize_whitened(const std::vector<path>& paths, const std::vector<echo>& echoes);
    antenna_samples residual(const std::vector<path>& paths);

    combining_method d_combining;
    double d_sample_rate_hz;
    size_t d_burst_samples;
    size_t d_antennas;
    channel d_channel;
    std::unique_ptr<burst_equalizer> d_equalizer;
    observation d_seen;
    spatial_whitener d_whitener;
};

} // namespace gr::otfs_isac::dsp
