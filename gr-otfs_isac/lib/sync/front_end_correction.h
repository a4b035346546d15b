// Corrects the faults of a node's radio, by regression against the static channel.
//
// With m the static echoes and e = y - m the residual, each small fault adds a known shape to e,
// whose size is its least-squares coefficient (t is the time from the middle of the burst):
//
//   DC offset                  1            residual CFO             j t m
//   IQ imbalance               conj(y)      sampling clock offset    -t dm/dt
//   phase noise                j m, in each short piece of time
//
// One pass, fault_sums, measures them all, and the samples are touched again only for a fault that
// it shows. Tones that the static echoes had hidden are notched out of e, and amplifier_model takes
// the transmitter's distortion from it. The static channel is fitted again after each round, until
// the corrections are small.

#pragma once

#include "amplifier_model.h"
#include "clock_aligner.h"
#include "fault_sums.h"
#include "tone_canceller.h"

namespace gr::otfs_isac::dsp {

class front_end_correction
{
public:
    /// Corrects the received samples of an aligned burst, and leaves its static fit. The clock is
    /// told of the CFO and drift that are found. Returns the residual's energy.
    double correct(synchronized_burst& burst, clock_aligner& clock, tone_canceller& tones,
                   bool is_pilot);

private:
    void measure(const antenna_samples& received, const antenna_samples& residual,
                 const burst_timing& timing);

    // Each returns the energy that its correction explains.
    double remove_dc_and_image(antenna_samples& received, antenna_samples& residual,
                               const burst_timing& timing);
    double remove_cfo(antenna_samples& received, antenna_samples& residual, clock_aligner& clock);
    double remove_drift(antenna_samples& received, static_fit& statics, clock_aligner& clock);

    amplifier_model d_amplifier;
    fault_sums d_sums;
    double d_noise_power = 0; ///< all that the residual holds, per sample and antenna
    antenna_samples d_regressors;
};

} // namespace gr::otfs_isac::dsp
