// Removes the oscillators' phase noise, which rotates all static echoes together. Its phase is
// measured in pieces of time: the shortest ones in which it stands out from the noise.

#pragma once

#include "fault_sums.h"

namespace gr::otfs_isac::dsp {

/// False if the pieces show none, and the samples are as they were. The pieces are used up.
bool remove_phase_noise(antenna_samples& received, piece_sums& pieces, double noise_power);

} // namespace gr::otfs_isac::dsp
