// The time stamp: a burst's number, sent after it so that nodes without a common clock agree on
// its time. It is differential BPSK, spread by a Gold sequence; docs/radios.md gives the format.

#pragma once

#include "core/shift.h"
#include "core/vector_ops.h"

#include <cstdint>
#include <optional>

namespace gr::otfs_isac::dsp {

namespace time_stamp {

constexpr size_t length = size_t{ 66 } * 32;

/// The quiet samples between the end of a burst's echoes and its stamp.
constexpr size_t gap = 640;

/// At a mean power of 1.
samples write(std::uint64_t number);

/// Reads a stamp that begins within `reach` samples of `at`. Nothing unless its CRC holds.
std::optional<std::uint64_t> read(const antenna_samples& received, shift at, long reach);

} // namespace time_stamp

} // namespace gr::otfs_isac::dsp
