// A user's own path estimator, which takes the place of a node's stages 3 and 4.

#pragma once

#include "core/observation.h"
#include "fitted_path.h"

#include <cstdint>

namespace gr::otfs_isac::dsp {

struct external_search {
    virtual ~external_search() = default;

    /// Precedes each new burst.
    virtual void begin(std::int64_t number) = 0;

    virtual fitted_paths operator()(const observation& seen) = 0;
};

} // namespace gr::otfs_isac::dsp
