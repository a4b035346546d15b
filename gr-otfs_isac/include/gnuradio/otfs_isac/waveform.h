#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <vector>

namespace gr::otfs_isac {

/// What the anchor sends. The defaults are the paper's grid with a prefix of one block.
struct waveform {
    int delay_bins = 256;
    int doppler_bins = 16;
    double subcarrier_spacing_hz = 240e3;
    int cyclic_prefix = 256; ///< samples, once before each frame
    int qam = 4;
    std::array<int, 2> pilot_cell{ 0, 0 }; ///< delay bin, Doppler bin
    double pilot_power = 0.2;
    /// Bins without data on each side of the pilot, in delay and in Doppler.
    std::optional<std::array<int, 2>> pilot_guard;
    std::vector<float> transmit_pulse; ///< one weight per delay bin; empty is rectangular
    std::vector<float> receive_pulse;
    int frames_per_burst = 1;
    double burst_interval_s = 0.5;

    double sample_rate_hz() const { return delay_bins * subcarrier_spacing_hz; }
    double interval_samples() const { return burst_interval_s * sample_rate_hz(); }
    size_t frame_cells() const { return static_cast<size_t>(delay_bins) * doppler_bins; }
    size_t frame_samples() const { return frame_cells() + cyclic_prefix; }
    size_t burst_cells() const { return frame_cells() * frames_per_burst; }
    size_t burst_samples() const { return frame_samples() * frames_per_burst; }

    /// Returns this waveform, or throws std::invalid_argument naming the bad field.
    const waveform& checked() const;
};

} // namespace gr::otfs_isac
