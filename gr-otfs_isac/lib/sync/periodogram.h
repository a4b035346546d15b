// The frequency of a nearly constant signal, as the peak of its periodogram. That is the
// maximum-likelihood estimate for a tone in white noise.

#pragma once

#include <complex>
#include <vector>

namespace gr::otfs_isac::dsp {

/// For each antenna, the signal's sums over consecutive batches.
using batch_sums = std::vector<std::vector<std::complex<double>>>;

/// In cycles per sample, within about `reach_cycles` of zero.
double periodogram_peak(const batch_sums& sums, size_t batch_samples, double reach_cycles);

} // namespace gr::otfs_isac::dsp
