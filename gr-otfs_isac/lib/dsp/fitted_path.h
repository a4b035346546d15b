#pragma once

#include "path_operator.h"

#include <array>
#include <vector>

namespace gr::otfs_isac::dsp {

/// A path in the units and scale of an observation.
struct fitted_path {
    shift at;
    std::vector<std::complex<double>> gains; ///< with time counted from the burst's start
    std::array<double, 4> covariance{};      ///< of delay_samples and doppler_cycles
};

struct fitted_paths {
    std::vector<fitted_path> paths;
    double noise_power = 0;

    std::vector<shift> shifts() const
    {
        std::vector<shift> result;
        result.reserve(paths.size());
        for (const auto& one : paths) {
            result.push_back(one.at);
        }
        return result;
    }
};

} // namespace gr::otfs_isac::dsp
