#pragma once

#include "fitted_path.h"
#include "sync/conditioner.h"

namespace gr::otfs_isac::dsp {

/// The Doppler shifts, in bins on each side of zero, that dense clutter takes an echo away from.
constexpr double blind_bins = 0.35;

bool is_static(const fitted_path& one, size_t burst_samples);

/// The strongest path within a sample of a lag, if any.
const fitted_path* path_at(const fitted_paths& found, long lag);

/// Whether a burst's static paths are too many, or too early, to be single scatterers.
bool needs_dense_clutter(const fitted_paths& found, const fitted_path* direct,
                         size_t burst_samples);

/// What the front ends do to every path, as the direct one shows it. A filter rings on both sides,
/// but a scatterer only comes later, so the response reaches as far as both sides are alike.
samples front_end_response(const clutter_filter& statics, long direct_lag);

/// Whether a path is only a copy of a stronger one. The front ends give each echo the same small
/// neighbours as the direct path has.
bool is_ghost(const fitted_path& one, const fitted_paths& found,
              const std::vector<double>& neighbour_shares, size_t burst_samples);

/// Whether a path is what the error of the clock's drift leaves around the direct path. The drift
/// is measured before the moving echoes are known, so they count as noise there.
bool is_left_by_drift(const fitted_path& one, const fitted_paths& found, long direct_lag,
                      size_t burst_samples);

/// Right beside a far stronger path, a small fault of that one's model outweighs the noise.
fitted_path with_doubt_of_clutter(fitted_path one, const fitted_paths& found, size_t burst_samples);

/// The covariance that the clock's error adds to every path: that of the fitted direct path, or
/// without one, how far its neighbours may have pulled its peak.
std::array<double, 4> doubt_of_clock(const fitted_path* direct,
                                     const std::vector<double>& neighbour_shares);

/// The static paths of one burst, from which the next burst's search starts.
class clutter_memory
{
public:
    /// `scale` turns the paths' gains into the scale of the taps.
    void remember(const fitted_paths& found, const std::vector<echo>& taps, double scale,
                  size_t burst_samples);

    /// Turned, scaled and shifted as the taps have been since.
    fitted_paths recall(const std::vector<echo>& taps) const;

private:
    fitted_paths d_paths;
    std::vector<echo> d_taps;
};

/// The strongest taps, as many as an equalizer needs.
std::vector<echo> strongest_taps(std::vector<echo> taps, double min_power);

} // namespace gr::otfs_isac::dsp
