// A delay-Doppler shift and an echo, in samples and cycles per sample. The kernels work in these
// units; the public `path` has seconds and hertz.

#pragma once

#include <complex>
#include <vector>

namespace gr::otfs_isac::dsp {

/// A delay and a Doppler shift in the units of the sample clock.
struct shift {
    double delay_samples = 0;
    double doppler_cycles = 0; ///< per sample

    bool operator==(const shift& other) const
    {
        return delay_samples == other.delay_samples && doppler_cycles == other.doppler_cycles;
    }
};

/// A path in those units: y[n] = gain s(n - delay) exp(j 2 pi doppler (n - delay)).
struct echo {
    shift at;
    std::vector<std::complex<double>> gains; ///< one per antenna

    /// The power gain, averaged over the antennas.
    double power() const
    {
        double sum = 0;
        for (const auto gain : gains) {
            sum += std::norm(gain);
        }
        return sum / static_cast<double>(gains.size());
    }
};

} // namespace gr::otfs_isac::dsp
