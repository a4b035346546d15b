// How much work a node may spend on a burst. Only a live node that has fallen behind spends less.

#pragma once

#include <cstdint>

namespace gr::otfs_isac::dsp {

/// A report's field "shed" has these values.
enum class node_effort : std::uint8_t {
    full = 0,
    fewer_paths = 1, ///< the weakest are left out, and the search has fewer passes
    gated = 2,       ///< fewer still, and most bursts are searched only where tracks predict echoes
};

} // namespace gr::otfs_isac::dsp
