// The made-up bursts on which the kernels are timed.

#pragma once

#include "channel/channel.h"
#include "modem/frame_layout.h"
#include "modem/zak_transform.h"

#include <string>

namespace gr::otfs_isac::benchmark {

/// The paper's waveform, and what a benchmark may change of it.
struct setting {
    static constexpr double max_delay_s = 3.8e-6;
    int frames = 1;
    int delay_bins = 256; ///< at the same sample rate
    int antennas = 1;
    int paths = 4;
    int snr_db = 0;
    int profile_s = 0; ///< for which the kernel first runs alone, for a profiler

    /// From words such as frames=16.
    static setting parse(const std::vector<std::string>& words);
    waveform shape() const;
};

struct trial {
    std::vector<std::uint8_t> bits;
    dsp::samples sent;
    dsp::samples received;
    std::vector<path> paths;
    std::vector<path> statics;            ///< which a receiver may report or not
    std::vector<path_estimate> predicted; ///< as a track knows them half a second ahead
};

/// Random data over equal echoes anywhere in the searched region, overlaps included. A street adds
/// a direct path 30 dB and ten scatterers 10 dB above the noise, and a clock offset.
std::vector<trial> make_trials(const setting& chosen, bool is_street);

} // namespace gr::otfs_isac::benchmark
