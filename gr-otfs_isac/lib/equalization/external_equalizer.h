// A user's own equalizer, which takes the place of the built-in estimate of the symbols.

#pragma once

#include "core/shift.h"
#include "core/vector_ops.h"

namespace gr::otfs_isac::dsp {

struct external_equalizer {
    struct estimate {
        samples grids;                 ///< of the data alone: unbiased, at unit signal power
        std::vector<double> variances; ///< of their errors, for each frame
    };

    virtual ~external_equalizer() = default;

    /// `received` is the paths' echoes of the data and of the burst `pilot`, and noise.
    virtual estimate operator()(const antenna_samples& received, const samples& pilot,
                                const std::vector<echo>& paths, double noise_power) = 0;
};

} // namespace gr::otfs_isac::dsp
