// The subtraction of successive interference cancellation (SIC): residual = received - the echoes.
//
// Echoes are made batch by batch (batch_channel) as far as the noise hides that method's error, and
// exactly (path_operator), with their range migration, otherwise.

#pragma once

#include "batch_correlator.h"
#include "channel/batch_channel.h"
#include "channel/clutter_filter.h"
#include "channel/path_operator.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// Below this share of the received power, a residual shows the errors of the model itself,
/// which reach -30 dB at the band's edge. This is 15 dB above them.
constexpr double strong_residual_share = 0.03;

class path_canceller
{
public:
    path_canceller(size_t max_window, const batching& sizes, range_migration migration);

    /// Must follow a change of the reference. Dense clutter, if any, is fitted and subtracted too.
    void begin(clutter_filter* statics)
    {
        d_statics = statics;
        d_operator_has_reference = false;
    }

    /// The correlator holds the reference. The noise power of `found` may be a guess.
    const antenna_samples& subtract(const observation& seen, const fitted_paths& found,
                                    const batch_correlator& correlator);

    /// Of the last result.
    double residual_energy() const { return d_energy; }
    double error_power() const { return d_error_power; }

private:
    double subtract_batches(const antenna_samples& received, const batch_correlator& correlator);
    void subtract_within(double noise_power, const observation& seen, const fitted_paths& found,
                         const batch_correlator& correlator);

    path_operator d_operator;
    range_migration d_migration;
    bool d_operator_has_reference = false;
    batch_channel d_batches;
    clutter_filter* d_statics = nullptr;
    samples d_response;
    antenna_samples d_residual;
    double d_energy = 0;
    double d_error_power = 0;
};

} // namespace gr::otfs_isac::dsp
