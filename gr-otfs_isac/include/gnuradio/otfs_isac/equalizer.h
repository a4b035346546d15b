/// \file
/// The block that equalizes bursts over a known channel.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Recovers the data of each burst over known paths.
///
/// \par Input
/// Tagged bursts or a plain stream. An item holds one complex sample per antenna.
/// \par Outputs, all optional
/// - 0: bits, one per byte.
/// - 1: the data symbols, unbiased and at unit signal power.
/// - 2: log-likelihood ratios (LLRs) as floats, positive for a 1.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
/// \par Messages
/// - Input `paths`: `delay_s`, `doppler_hz`, `gains`, and optionally `noise_power` and `time_s`. A
///   correlation estimator's reports will do; each burst then waits for its own.
/// - Output `link`: each burst's SNR and error vector magnitude (EVM).
class equalizer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<equalizer>;

    /// \param shape the waveform
    /// \param settings the method and its limits
    /// \param paths the channel until a message replaces it; the gains are those at time zero
    /// \param antennas complex samples in each received item, from 1 to 64
    static sptr make(const waveform& shape, const equalizer_settings& settings,
                     const std::vector<path>& paths = {}, int antennas = 1);
};

} // namespace gr::otfs_isac
