// On-air calibration of the channels' gains and phases, from a path whose direction is known:
//
//   channel gain = the path's gain at an antenna / that of a plane wave from its direction
//
// A vehicle may block the path or add its own echo. So the result is the mean of those of the last
// bursts that agree with most others, which also follows a new tuning within some bursts.

#pragma once

#include <Eigen/Core>

#include <deque>

namespace gr::otfs_isac::dsp {

/// The share of one vector's energy that no multiple of the other explains: 0 to 1.
double mismatch(const Eigen::VectorXcd& a, const Eigen::VectorXcd& b);

class channel_calibration
{
public:
    /// Must precede each new burst. A further note() within a burst replaces the last.
    void begin_burst() { d_has_noted = false; }

    /// The channels' gains as one burst shows them, with the energy of each over its error's.
    void note(const Eigen::VectorXcd& gains, double snr);

    bool is_known() const { return d_gains.size() > 0; }

    /// With a mean power of 1.
    const Eigen::VectorXcd& gains() const { return d_gains; }

    /// Of each gain's error.
    double variance() const { return d_variance; }

private:
    struct measure {
        Eigen::VectorXcd gains; ///< of unit length
        double snr = 0;
    };

    std::deque<measure> d_recent;
    bool d_has_noted = false;
    Eigen::VectorXcd d_gains;
    double d_variance = 0;
};

} // namespace gr::otfs_isac::dsp
