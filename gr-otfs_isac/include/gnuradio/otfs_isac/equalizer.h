#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/equalizer_settings.h>
#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Recovers the data of each burst over known paths. An input item holds one sample per antenna.
///
/// Optional outputs: 0 bits, 1 data symbols, 2 log-likelihood ratios, positive for a 1.
/// Message input "paths": delay_s, doppler_hz, gains, and optionally noise_power and time_s. A
/// correlation estimator's reports will do; each burst then waits for its own.
/// Message output "link": each burst's SNR and EVM.
class equalizer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<equalizer>;
    static sptr make(const waveform& shape, const equalizer_settings& settings,
                     const std::vector<path>& paths = {}, int antennas = 1);
};

} // namespace gr::otfs_isac
