// Two vehicles cannot be in one place: finds the tracks that stand for a vehicle twice.

#pragma once

#include "track.h"

namespace gr::otfs_isac::tracking {

/// Whether to keep each track. Of two in one place, the older or else the likelier stays.
std::vector<bool> distinct(const std::vector<track>& tracks);

} // namespace gr::otfs_isac::tracking
