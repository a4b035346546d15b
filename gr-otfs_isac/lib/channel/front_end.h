// The emulator's receiver, from its antennas to its converter. In this order: timing offset and
// sampling clock offset, impulse response, carrier frequency offset (CFO) and phase noise,
// interferers, the channels' gains, thermal noise, IQ imbalance and DC offset, quantization and
// clipping.
//
// It also holds the transmitter's amplifier, which acts before the channel.

#pragma once

#include "gaussian_noise.h"
#include "path_operator.h"

#include <gnuradio/otfs_isac/impairments.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <optional>

namespace gr::otfs_isac::dsp {

/// Samples have interleaved antennas.
class front_end
{
public:
    front_end(const waveform& shape, const impairments& faults, int antennas, std::uint64_t seed);

    /// Compresses one antenna's burst as the transmit amplifier does, if there is one.
    void amplify(sample* values, size_t count) const;
    bool has_amplifier() const { return d_faults.amplifier_backoff_db.has_value(); }

    /// How late a burst that left at this time seems by the receiver's clock.
    double lateness_samples(double start_sample) const;

    /// Filters a burst, and moves it to the receiver's clock and oscillator. It stays as long.
    void distort(sample* values, size_t count, double late_samples, double start_sample);

    /// Adds the interferers and the noise, and what the mixer and the converter do.
    void digitize(sample* values, size_t count, double noise_power);

    /// How many of a burst's samples arrive.
    size_t kept_samples(size_t count);

private:
    void delay(samples& signal, double late_samples);
    void add_interferers(sample* values, size_t count);
    samples oscillator(size_t count, double start_sample);

    impairments d_faults;
    size_t d_antennas;
    double d_sample_rate_hz;
    double d_drift;
    double d_frequency_cycles;
    gaussian_noise d_noise;
    gaussian_noise d_interference; ///< apart, so that an interferer leaves the noise as it is
    std::mt19937_64 d_random;
    std::optional<path_operator> d_resampler;
};

} // namespace gr::otfs_isac::dsp
