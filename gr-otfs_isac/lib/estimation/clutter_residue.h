// Tests for the false paths and the errors that strong clutter leaves in a fit.

#pragma once

#include "fitted_path.h"
#include "sync/synchronized_burst.h"

namespace gr::otfs_isac::dsp {

/// The direct path that a node synchronizes on, and what is left by the imperfect subtraction of
/// the strongest static path, which is mostly the same one.
class direct_path_residue
{
public:
    /// The paths are found in the burst's samples over `rescaling`.
    direct_path_residue(const synchronized_burst& burst, double rescaling)
        : d_burst(&burst),
          d_rescaling(rescaling)
    {
    }

    bool includes(const fitted_path& one, const fitted_paths& found, size_t burst_samples) const;

private:
    const synchronized_burst* d_burst;
    double d_rescaling;
};

/// Whether a moving path is only a copy of a stronger one. The front ends give each echo the same
/// small neighbours as the direct path has.
bool is_ripple_copy(const fitted_path& one, const fitted_paths& found,
                    const std::vector<double>& neighbour_shares, size_t burst_samples);

/// The factor on a path's covariance. Right beside a far stronger path, a small fault of that one's
/// model outweighs the noise.
double variance_widening(const fitted_path& one, const fitted_paths& found, size_t burst_samples);

/// The variance of the direct path's delay, from how far its neighbours may have moved its peak.
double peak_variance(const std::vector<double>& neighbour_shares, bool is_blocked);

} // namespace gr::otfs_isac::dsp
