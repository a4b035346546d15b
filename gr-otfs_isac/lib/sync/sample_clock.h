// A radio's time and its sample clock, related to a fraction of a sample.
//
// Half a sample at 20 MS/s is 7.5 m of bistatic range. A radio's clock may count from 1970, where a
// double resolves only 0.24 us, so times and positions keep their whole part as an integer.

#pragma once

#include "core/fft.h"

#include <cstdint>
#include <optional>

namespace gr::otfs_isac::dsp {

/// The most by which a radio's rate may differ from the waveform's, as a share of it. The longest
/// burst then stretches by a fifth of a sample. A B210 at 15.36 MS/s is 7.8e-10 off.
constexpr double max_rate_error = 1e-7;

/// As in UHD's tags rx_time and tx_time.
struct radio_time {
    std::uint64_t seconds = 0;
    double fraction_s = 0;
};

/// The nearest sample of a clock that began at time zero, and the rest, from -1/2 to 1/2.
struct sample_position {
    std::int64_t whole = 0;
    double fraction = 0;
};

sample_position position_of(radio_time time, double rate_hz);
radio_time time_of(std::uint64_t position, double rate_hz);

/// Delays a burst by a fraction of a sample, as a phase ramp over its spectrum.
class fractional_delay
{
public:
    /// Works in place on `count` samples of interleaved antennas, with zeros beyond their ends.
    void operator()(sample* values, size_t count, size_t antennas, double delay_samples);

private:
    std::optional<fft> d_forward;
    std::optional<fft> d_inverse;
    samples d_signal;
    samples d_spectrum;
};

} // namespace gr::otfs_isac::dsp
