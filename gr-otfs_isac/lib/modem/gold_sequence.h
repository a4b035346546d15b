// The Gold sequence behind the spread pilot, the time stamp and the scrambler.

#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::otfs_isac::dsp {

/// The pseudo-random bits of 3GPP TS 38.211 section 5.2.1, for a c_init below 2^31.
std::vector<std::uint8_t> gold_sequence(std::uint32_t seed, size_t count);

} // namespace gr::otfs_isac::dsp
