// Resolves the first path from the reflections right behind it, in the static channel.
//
// The road or a near wall adds a path within a sample or two, which moves the peak of their sum.
// So up to four paths are fitted to the correlation c around the peak, by least squares,
//
//   c[lag] = sum over paths of gain R(lag - delay)
//
// with R the reference's autocorrelation. The earliest that is strong enough is the first path.

#pragma once

#include "channel/clutter_filter.h"

namespace gr::otfs_isac::dsp {

/// A path with less of the strongest's power than this, -17 dB, may be the front ends' response:
/// one tap of that size is a ripple of 1.2 dB each way.
constexpr double min_first_path_share = 0.02;

/// Whether a static path stands clear of the noise, which reaches this in one of 4096 taps once in
/// 2e9 bursts.
inline bool is_significant(const echo& path, const clutter_filter& statics, double noise_power)
{
    constexpr double min_energy = 30;
    return path.power() * statics.autocorrelation(0).real() > min_energy * noise_power;
}

struct path_cluster {
    double peak_delay_samples = 0; ///< of the one path that fits best
    echo first;                    ///< with gains from the filter's reference
};

/// Resolves the paths around a peak near this delay. `noise_power` is what the filter leaves.
path_cluster leading_path(const clutter_filter& statics, double peak_delay_samples,
                          double noise_power);

/// The delay of the earliest peak of the taps that is strong enough to be a first path.
double earliest_peak(const clutter_filter& statics);

} // namespace gr::otfs_isac::dsp
