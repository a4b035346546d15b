// The checks of a waveform's fields.

#include "require.h"

#include <gnuradio/otfs_isac/waveform.h>

#include <cmath>

namespace gr::otfs_isac {

const waveform& waveform::checked() const
{
    require(delay_bins >= 1, "delay_bins", delay_bins, "positive");
    require(doppler_bins >= 1, "doppler_bins", doppler_bins, "positive");
    require(frames_per_burst >= 1, "frames_per_burst", frames_per_burst, "positive");
    require(std::isfinite(subcarrier_spacing_hz) && subcarrier_spacing_hz > 0,
            "subcarrier_spacing_hz", subcarrier_spacing_hz, "positive");
    require(cyclic_prefix >= 0 &&
                static_cast<size_t>(cyclic_prefix) <= frame_cells() / guards_per_frame(),
            "cyclic_prefix", cyclic_prefix, "from 0 to the length of what it guards");
    require(code_repeats >= 1, "code_repeats", code_repeats, "positive");
    require(carrier_hz > 0, "carrier_hz", carrier_hz, "positive");
    require(occupied_bandwidth >= 0.5 && occupied_bandwidth <= 1, "occupied_bandwidth",
            occupied_bandwidth, "from 0.5 to 1");
    require(frame_samples() <= max_burst_samples / frames_per_burst, "samples in a burst",
            static_cast<double>(frame_samples()) * frames_per_burst, "at most 2097152");
    require(qam == 4 || qam == 16 || qam == 64, "qam", qam, "4, 16 or 64");
    require(pilot_power >= 0 && pilot_power < 1, "pilot_power", pilot_power, "in [0, 1)");
    const std::array<int, 2> bins{ delay_bins, doppler_bins };
    for (size_t axis = 0; axis < 2; ++axis) {
        require(pilot_cell[axis] >= 0 && pilot_cell[axis] < bins[axis], "pilot_cell",
                pilot_cell[axis], "inside the grid");
        if (pilot_guard) {
            require((*pilot_guard)[axis] >= 0, "pilot_guard", (*pilot_guard)[axis], "at least 0");
        }
    }
    for (const auto* pulse : { &transmit_pulse, &receive_pulse }) {
        require(pulse->empty() || pulse->size() == static_cast<size_t>(delay_bins), "pulse length",
                pulse->size(), "0 or delay_bins");
    }
    require(!is_ofdm() || (!pilot_guard && transmit_pulse.empty() && receive_pulse.empty()),
            "modulation", "ofdm", "otfs with a pilot_guard or a pulse");
    require(!is_ofdm() || has_prefix(), "modulation", "ofdm", "otfs with zeros for a guard");
    require(std::isfinite(burst_interval_s) &&
                interval_samples() + 1e-3 >= static_cast<double>(burst_samples()),
            "burst_interval_s", burst_interval_s, "at least the burst's duration");
    return *this;
}

} // namespace gr::otfs_isac
