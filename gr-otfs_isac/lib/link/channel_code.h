// Forward error correction (FEC): gr-fec's convolutional and LDPC codes behind one interface.

#pragma once

#include <gnuradio/otfs_isac/waveform.h>

#include <cstdint>
#include <memory>

namespace gr::otfs_isac::link {

/// One of gr-fec's codes of rate 1/2, sized to a frame. Bits are one per byte.
class channel_code
{
public:
    /// The largest code of its kind with at most `room_bits` coded bits.
    static std::unique_ptr<channel_code> make(fec_kind kind, size_t room_bits);
    virtual ~channel_code() = default;

    virtual size_t data_bits() const = 0;
    virtual size_t coded_bits() const = 0;
    virtual void encode(const std::uint8_t* data, std::uint8_t* coded) = 0;

    /// From log-likelihood ratios that are positive for a 1. False if it knows that it failed.
    virtual bool decode(const float* ratios, std::uint8_t* data) = 0;
};

} // namespace gr::otfs_isac::link
