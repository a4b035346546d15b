#pragma once

#include "block_correlator.h"
#include "channel/block_channel.h"
#include "channel/path_operator.h"
#include "channel/static_channel.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// Below this share of the received power, a residual shows the errors of the model itself.
constexpr double strong_residual_share = 0.03;

/// Subtracts paths from what was received: block by block as far as the noise hides that
/// method's error, and the others exactly.
class canceller
{
public:
    canceller(size_t max_window, const blocking& sizes);

    /// From now on, this is fitted and subtracted too. It must outlive the canceller.
    void ignore_static(static_channel& statics) { d_statics = &statics; }

    /// Must follow a change of the reference.
    void begin() { d_operator_has_reference = false; }

    /// The correlator holds the reference. The noise power of `found` may be a guess.
    const antenna_samples& subtract(const observation& seen, const fitted_paths& found,
                                    const block_correlator& correlator);

    /// Of the last result.
    double residual_energy() const { return d_energy; }
    double error_power() const { return d_error_power; }

private:
    double subtract_blocks(const antenna_samples& received, const block_correlator& correlator);
    void subtract_within(double noise_power, const observation& seen, const fitted_paths& found,
                         const block_correlator& correlator);

    path_operator d_operator;
    bool d_operator_has_reference = false;
    block_channel d_blocks;
    static_channel* d_statics = nullptr;
    samples d_response;
    antenna_samples d_residual;
    double d_energy = 0;
    double d_error_power = 0;
};

} // namespace gr::otfs_isac::dsp
