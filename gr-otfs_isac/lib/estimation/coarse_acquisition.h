// Coarse acquisition of a long burst's strong echoes, from its middle fifth. With them subtracted
// from the start, the search of the whole burst mostly needs one pass instead of two.

#pragma once

#include "sic_search.h"

namespace gr::otfs_isac::dsp {

class coarse_acquisition
{
public:
    static bool pays(size_t burst_samples, const search_region& region);

    coarse_acquisition(size_t burst_samples, size_t max_window, const search_region& region,
                       size_t antennas, size_t max_paths);

    /// The known paths, and those that it adds.
    fitted_paths operator()(const observation& seen, const fitted_paths& known,
                            const std::vector<expected_path>& expected, search_scope scope);

private:
    double take_out(fitted_paths known);
    search_input part() const;

    size_t d_samples;
    size_t d_first;
    size_t d_max_paths;
    observation d_part;
    sic_search d_search;
};

} // namespace gr::otfs_isac::dsp
