// Detection on the cross-ambiguity function: the region searched, its peaks, and the thresholds for
// a constant false alarm rate (CFAR).

#pragma once

#include "shift.h"
#include "vector_ops.h"

#include <functional>
#include <vector>

namespace gr::otfs_isac::dsp {

/// The delays and Doppler shifts in which paths are looked for.
struct search_region {
    double min_delay_samples = 0;
    double max_delay_samples = 0;
    double max_doppler_cycles = 0;

    double area_bins(size_t burst_samples) const
    {
        return (max_delay_samples - min_delay_samples) * 2 * max_doppler_cycles *
               static_cast<double>(burst_samples);
    }

    bool contains(shift at) const
    {
        return at.delay_samples >= min_delay_samples && at.delay_samples <= max_delay_samples &&
               std::abs(at.doppler_cycles) <= max_doppler_cycles;
    }
};

/// A maximum of the cross-ambiguity function.
struct peak {
    shift at;
    double energy = 0; ///< what a path there would explain, summed over the antennas
};

/// The peak energy, over the noise power, that noise alone passes `false_alarm_rate` times in a
/// continuous search of `area_bins` (delay bins times Doppler bins).
double continuous_threshold(double false_alarm_rate, double area_bins, size_t antennas);

/// The same for a search of `cells` independent cells.
double grid_threshold(double false_alarm_rate, double cells, size_t antennas);

/// An upper bound on the amplitude that the sinc sidelobes of the `stronger` peaks have at a shift.
double sidelobe_amplitude(const std::vector<peak>& stronger, shift at, size_t burst_samples);

/// Where a smooth function has its maximum within three steps of `start`, by Brent's method.
double highest_near(const std::function<double(double)>& height, double start, double step);

/// How far apart two shifts are, in resolution cells of a burst.
double distance_bins(shift a, shift b, size_t burst_samples);

} // namespace gr::otfs_isac::dsp
