/// \file
/// The block that emulates a multipath channel and a receiver's front end.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/impairments.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <cstdint>
#include <functional>

namespace gr::otfs_isac {

/// Delays, Doppler-shifts and sums the transmitted bursts along some paths, and adds noise.
///
/// \par Input
/// Complex samples, as tagged bursts or as a plain stream that is cut into the waveform's bursts.
/// \par Output
/// An item holds one complex sample per antenna. A burst runs on for `tail_samples`, or for the
/// longest delay if that is more, but not into the next burst: an echo that does is added there.
/// The idle time between bursts is skipped.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
/// \par Messages
/// - Input `paths`: a dictionary of `delay_s`, `doppler_hz` and `gains`, used from the next burst.
/// - Output `truth`: what the scene says about each burst.
class channel_emulator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<channel_emulator>;

    /// The receiver that is emulated.
    struct settings {
        double noise_power = 0; ///< per sample and antenna
        int antennas = 1;       ///< from 1 to 64
        std::uint64_t seed = 1; ///< of the noise and the random impairments
        int tail_samples = 0;   ///< kept after each burst, up to 131072
        impairments faults;     ///< of the front end
    };
    /// The channel of one burst.
    struct snapshot {
        std::vector<path> paths;
        pmt::pmt_t truth; ///< published on `truth`, unless it is null
    };
    /// Called once for each burst, with its time in seconds.
    using scene = std::function<snapshot(double)>;

    /// \param shape the waveform
    /// \param chosen noise, antennas and impairments
    /// \param paths the channel of every burst
    static sptr make(const waveform& shape, const settings& chosen, const std::vector<path>& paths);

    /// The same for a channel that changes: `moving` gives each burst's paths.
    static sptr make(const waveform& shape, const settings& chosen, const scene& moving);

    /// Replaces the paths, or the scene, from the next burst.
    virtual void set_paths(const std::vector<path>& paths) = 0;

    /// Per sample and antenna, from the next burst.
    virtual void set_noise_power(double noise_power) = 0;
};

} // namespace gr::otfs_isac
