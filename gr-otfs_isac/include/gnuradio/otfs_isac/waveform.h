/// \file
/// The waveform: OTFS or OFDM, with its grid, guards, pilot, QAM, code and burst timing.
/// docs/conventions.md gives its equations.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::otfs_isac {

/// What the grid's cells are: delay by Doppler bins, or for OFDM, subcarriers by symbols.
enum class modulation_kind : std::uint8_t { otfs, ofdm };
/// Where the guard samples go. A cyclic prefix or zero padding guards the whole frame, or each
/// of its N blocks of M samples. OFDM always guards each block, which is one of its symbols.
enum class framing_kind : std::uint8_t { frame_prefix, block_prefix, frame_zeros, block_zeros };
/// One strong cell, or a pseudo-random sequence of low peak-to-average power ratio (PAPR).
enum class pilot_kind : std::uint8_t { impulse, spread };
/// Forward error correction, of rate 1/2.
enum class fec_kind : std::uint8_t { none, convolutional, ldpc };

/// What the anchor sends. The defaults are the paper's grid with a prefix of one block.
struct waveform {
    int delay_bins = 256;                              ///< M
    int doppler_bins = 16;                             ///< N
    double subcarrier_spacing_hz = 240e3;              ///< the sample rate over M
    double carrier_hz = 30e9;                          ///< on the air, behind any converter
    framing_kind framing = framing_kind::frame_prefix; ///< where the guards go
    int cyclic_prefix = 256;                ///< samples in each prefix, or each run of zeros
    double occupied_bandwidth = 1;          ///< the share of the sample rate that the signal fills
    fec_kind fec = fec_kind::none;          ///< packets need a code
    int code_repeats = 1;                   ///< how often each coded bit is sent
    pilot_kind pilot = pilot_kind::impulse; ///< superimposed on the data, unless guarded
    int qam = 4;                            ///< 4, 16 or 64
    std::array<int, 2> pilot_cell{ 0, 0 };  ///< delay bin, Doppler bin
    double pilot_power = 0.2;               ///< the pilot's share of the mean power
    /// Bins without data on each side of the pilot, in delay and in Doppler.
    std::optional<std::array<int, 2>> pilot_guard;
    std::vector<float> transmit_pulse; ///< one weight per delay bin; empty is rectangular
    std::vector<float> receive_pulse;  ///< likewise
    int frames_per_burst = 1;          ///< sent back to back, and processed coherently
    double burst_interval_s = 0.5;     ///< from one burst's start to the next
    modulation_kind modulation = modulation_kind::otfs; ///< OFDM takes no pulses or pilot guard

    bool is_ofdm() const { return modulation == modulation_kind::ofdm; }
    double sample_rate_hz() const { return delay_bins * subcarrier_spacing_hz; }
    double interval_samples() const { return burst_interval_s * sample_rate_hz(); }
    size_t frame_cells() const { return static_cast<size_t>(delay_bins) * doppler_bins; }
    size_t guards_per_frame() const
    {
        return is_ofdm() || framing == framing_kind::block_prefix ||
                       framing == framing_kind::block_zeros
                   ? doppler_bins
                   : 1;
    }
    bool has_prefix() const
    {
        return framing == framing_kind::frame_prefix || framing == framing_kind::block_prefix;
    }
    size_t frame_samples() const { return frame_cells() + guards_per_frame() * cyclic_prefix; }
    size_t burst_cells() const { return frame_cells() * frames_per_burst; }
    size_t burst_samples() const { return frame_samples() * frames_per_burst; }

    /// Returns this waveform, or throws std::invalid_argument naming the bad field.
    const waveform& checked() const;
};

} // namespace gr::otfs_isac
