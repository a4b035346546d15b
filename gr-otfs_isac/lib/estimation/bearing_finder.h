// The stage of a node with an array: gives each path its bearing, from its gains at the antennas.
//
// The gains are first taken back through the whitening and the channels' calibration, as is the
// covariance of their errors. A path whose gains hold several plane waves becomes one for each.

#pragma once

#include "array/calibration.h"
#include "array/manifold.h"
#include "clutter_canceller.h"

namespace gr::otfs_isac::dsp {

class bearing_finder
{
public:
    bearing_finder(const waveform& shape, const array_settings& array, int antennas);

    /// Must precede each new burst.
    void begin() { d_calibration.begin_burst(); }

    /// Adds the bearings to `screened`, and the array's measures to the burst's health. There are
    /// none before a calibration, if one is wanted. `colouring` undoes the burst's whitening.
    void find(synchronized_burst& burst, const fitted_paths& found,
              const Eigen::MatrixXcd& colouring, screened_paths& screened);

private:
    bool is_at_reference(const echo& one, const burst_timing& timing) const;
    void measure_reference(synchronized_burst& burst, const fitted_paths& found,
                           const Eigen::MatrixXcd& colouring);

    double d_sample_rate_hz;
    array_manifold d_array;
    std::optional<array_reference> d_reference;
    channel_calibration d_calibration;
};

} // namespace gr::otfs_isac::dsp
