// Tests for the false paths and the errors that strong clutter leaves in a fit.

#pragma once

#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// The direct path that a node synchronizes on, and what its imperfect subtraction leaves.
struct direct_path_residue {
    long lag = 0;
    double power = 0; ///< in the scale of the paths found
    bool has_removed_phase_noise = false;

    bool includes(const fitted_path& one, const fitted_paths& found, size_t burst_samples) const;
};

/// Whether a moving path is only a copy of a stronger one. The front ends give each echo the same
/// small neighbours as the direct path has.
bool is_ripple_copy(const fitted_path& one, const fitted_paths& found,
                    const std::vector<double>& neighbour_shares, size_t burst_samples);

/// The factor on a path's covariance. Right beside a far stronger path, a small fault of that one's
/// model outweighs the noise.
double variance_widening(const fitted_path& one, const fitted_paths& found, size_t burst_samples);

/// The covariance that the error of synchronization adds to every path: that of the fitted direct
/// path, or without one, that of how far its neighbours may have moved its peak.
std::array<double, 4> origin_covariance(const fitted_path* direct,
                                        const std::vector<double>& neighbour_shares);

} // namespace gr::otfs_isac::dsp
