// Argument checks whose errors name the value, and the size limits of all kernels.

#pragma once

#include <cstddef>
#include <sstream>
#include <stdexcept>

namespace gr::otfs_isac {

// Round bounds on memory: such a burst is 16 MiB per antenna, and 34 ms at 61.44 MS/s. Such a delay
// is 320 km of bistatic range at that rate.
constexpr size_t max_burst_samples = size_t{ 1 } << 21;
constexpr size_t max_delay_samples = size_t{ 1 } << 16;
constexpr int max_antennas = 64;

/// Throws "name = value: must be wanted" unless the condition holds.
template <typename Value>
void require(bool holds, const char* name, const Value& value, const char* wanted)
{
    if (!holds) {
        std::ostringstream text;
        text << name << " = " << value << ": must be " << wanted;
        throw std::invalid_argument(text.str());
    }
}

inline int checked_antennas(int antennas)
{
    require(antennas >= 1 && antennas <= max_antennas, "antennas", antennas, "from 1 to 64");
    return antennas;
}

} // namespace gr::otfs_isac
