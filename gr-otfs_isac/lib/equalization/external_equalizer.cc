// Takes a user's symbols for the equalizer's own, so that decisions and priors follow from them.

#include "external_equalizer.h"

#include "equalizer.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

/// Follows the LMMSE solution, which has estimated the noise power.
void equalizer::read_external_symbols(const antenna_samples& received,
                                      const std::vector<echo>& paths)
{
    const auto found = (*d_settings.external)(received, pilot_burst(), paths, d_noise_power);
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        if (!d_frames[frame].known) {
            std::copy_n(&found.grids[at], d_cells, &d_symbols[at]);
            d_frames[frame].symbol_variance =
                std::clamp(found.variances[frame], min_variance, 1 / min_variance);
            apply_constellation(frame);
        }
    }
}

} // namespace gr::otfs_isac::dsp
