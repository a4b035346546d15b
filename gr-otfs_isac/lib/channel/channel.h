// The emulator's propagation: sends bursts along paths to several antennas, without noise.

#pragma once

#include "path_operator.h"

#include <gnuradio/otfs_isac/path.h>

#include <cstdint>
#include <optional>

namespace gr::otfs_isac::dsp {

echo in_samples(const path& one, double sample_rate_hz, size_t antennas);

class channel
{
public:
    /// With a carrier, each path has its delay at a burst's start, and migrates from there.
    channel(double sample_rate_hz, int antennas, std::optional<double> carrier_hz = {});

    /// Throws std::invalid_argument for paths that this channel cannot apply.
    void check(const std::vector<path>& paths, double min_delay_samples = 0) const;

    /// How many samples after a burst's end its echoes still arrive.
    size_t spread_samples(const std::vector<path>& paths) const;

    /// Writes `received_count` samples of interleaved antennas. Time is zero `start_sample`
    /// samples before the burst, so Doppler phase runs on from one burst to the next.
    void propagate(const sample* burst, size_t count, const std::vector<path>& paths,
                   std::uint64_t start_sample, sample* received, size_t received_count);

private:
    double d_sample_rate_hz;
    size_t d_antennas;
    range_migration d_migration;
    std::optional<path_operator> d_operator;
    antenna_samples d_sums;
};

} // namespace gr::otfs_isac::dsp
