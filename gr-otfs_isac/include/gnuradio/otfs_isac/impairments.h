/// \file
/// The front-end impairments that channel_emulator can add.

#pragma once

#include <complex>
#include <optional>
#include <vector>

namespace gr::otfs_isac {

/// What an imperfect radio does to what it receives. The defaults do nothing.
struct impairments {
    double time_offset_s = 0;       ///< by which every burst seems late
    double frequency_offset_hz = 0; ///< carrier offset (CFO), beside the clock error's
    double clock_error_ppm = 0;     ///< positive for a fast clock; it drives sampling and tuning
    double linewidth_hz = 0;        ///< of the oscillator's phase noise, a random walk
    /// The front end's impulse response: an odd number of taps, the middle one without delay.
    std::vector<std::complex<float>> response;
    std::complex<float> image_gain = 0; ///< IQ imbalance: the gain of the signal's conjugate
    std::complex<float> dc_offset = 0;  ///< added to every sample
    double full_scale = 0;              ///< at which I and Q each clip; 0 for never
    int bits = 0;                ///< of the converter, which needs a full scale; 0 for no rounding
    double drop_probability = 0; ///< that a burst loses its samples from some point on
    /// The transmit amplifier's saturation power over the burst's mean power; none for a linear
    /// one.
    std::optional<double> amplifier_backoff_db;
    /// The gain and phase of each antenna's channel, before its noise; none for equal channels.
    std::vector<std::complex<float>> channel_gains{};
    /// Sources of white Gaussian noise: for each, its amplitude and phase at every antenna.
    std::vector<std::vector<std::complex<float>>> interferers{};
};

} // namespace gr::otfs_isac
