#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/impairments.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <cstdint>
#include <functional>

namespace gr::otfs_isac {

/// Delays, shifts and sums the transmitted bursts along some paths, and adds noise.
///
/// An output item holds one sample per antenna. An output burst runs on for tail_samples, or for
/// the longest delay if that is more, but not into the next burst: an echo that does is added
/// there. The idle time between bursts is skipped.
///
/// Message input "paths": a dictionary of delay_s, doppler_hz and gains, used from the next burst.
/// Message output "truth": what the scene says about each burst.
class channel_emulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<channel_emulator>;

    struct settings {
        double noise_power = 0; ///< per sample and antenna
        int antennas = 1;
        std::uint64_t seed = 1;
        int tail_samples = 0;
        impairments faults;
    };
    struct snapshot {
        std::vector<path> paths;
        pmt::pmt_t truth;
    };
    /// Called once for each burst, with its time in seconds.
    using scene = std::function<snapshot(double)>;

    static sptr make(const waveform& shape, const settings& chosen, const std::vector<path>& paths);
    static sptr make(const waveform& shape, const settings& chosen, const scene& moving);

    /// Replaces the paths, or the scene, from the next burst.
    virtual void set_paths(const std::vector<path>& paths) = 0;
    virtual void set_noise_power(double noise_power) = 0;
};

} // namespace gr::otfs_isac
