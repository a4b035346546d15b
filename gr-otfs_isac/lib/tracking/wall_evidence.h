// Whether a wall is there: do the paths hold the copies that it would make of the tracks' echoes?

#pragma once

#include "association.h"

namespace gr::otfs_isac::tracking {

/// The log-likelihood ratio of each wall against none, by the tracks at these indices.
/// `clutter_densities` are the paths', as if no wall were known.
std::vector<double> wall_evidence(const association& found, const std::vector<wall>& walls,
                                  const std::vector<int>& witnesses,
                                  const std::vector<double>& clutter_densities);

} // namespace gr::otfs_isac::tracking
