#pragma once

#include "conditioner.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// The Doppler shifts, in bins on each side of zero, that dense clutter takes an echo away from.
constexpr double blind_bins = 0.35;

bool is_static(const fitted_path& one, size_t burst_samples);

/// The strongest path within a sample of a lag, if any.
const fitted_path* path_at(const fitted_paths& found, long lag);

/// Whether a burst's static paths are too many, or too early, to be single scatterers.
bool needs_dense_clutter(const fitted_paths& found, const fitted_path* direct, size_t burst_samples);

/// Whether a path is only a copy of a stronger one. The front ends give each echo the same small
/// neighbours as the direct path has.
bool is_ghost(const fitted_path& one, const fitted_paths& found, const std::vector<double>& neighbour_shares, size_t burst_samples);

/// The power of each tap within response_reach of the direct path, over that of the direct path.
std::vector<double> neighbour_shares(const std::vector<echo>& taps, long direct_lag);

/// The strongest taps, as many as an equalizer needs.
std::vector<echo> strongest_taps(std::vector<echo> taps, double min_power);

} // namespace gr::otfs_isac::dsp
