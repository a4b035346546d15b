#pragma once

#include "channel/clutter_filter.h"
#include "clock_aligner.h"
#include "core/detection.h"
#include "core/observation.h"

namespace gr::otfs_isac::dsp {

/// The taps on each side of the direct path that count as the front ends' response.
constexpr long response_reach = 12;

/// Undoes what a node's radio did to a burst, as far as the static channel reveals it: clock
/// offset and drift, phase noise, DC offset and IQ imbalance.
class conditioner
{
public:
    conditioner(const waveform& shape, const search_settings& search, const search_region& region,
                size_t window);

    void begin(const sample* interleaved, size_t count, size_t antennas);

    /// False without a direct path. A further call, with a better reference, goes on from the last.
    bool correct(const samples& reference, bool is_pilot);

    /// The corrected burst, and the amplitude that was divided out of it.
    const antenna_samples& received() const { return d_aligned; }
    double scale() const { return d_raw.received_scale; }

    /// Fitted to received(), as is what it leaves over.
    clutter_filter& statics() { return d_statics; }
    const antenna_samples& moving() const { return d_error; }

    const clock_aligner& clock() const { return d_clock; }
    bool has_removed_phase_noise() const { return d_has_removed_phase_noise; }

private:
    void fit_statics();
    double remove_own_signals();
    double remove_frequency_and_drift();
    double remove_phase_noise();

    bool d_follows_direct_path;
    clock_aligner d_clock;
    clutter_filter d_statics;
    observation d_raw;
    bool d_is_aligned = false;
    bool d_has_removed_phase_noise = false;
    antenna_samples d_aligned;
    antenna_samples d_model;
    antenna_samples d_error;
    antenna_samples d_regressors;
};

} // namespace gr::otfs_isac::dsp
