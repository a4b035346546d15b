// The small array on which a burst is searched. With c[b, l] the correlation of batch b of the
// reference with a signal at lag l, and t[b] that batch's time, the cross-ambiguity function is
//
//   A(l, doppler) = sum over b of c[b, l] exp(-j 2 pi doppler t[b])
//
// That is the signal's inner product with an echo of unit energy, whose phase is zero at
// batching::middle_sample().

#pragma once

#include "channel/batching.h"

namespace gr::otfs_isac::dsp {

using complex = std::complex<double>;

/// A function of a shift: its value, and its derivatives by delay and by Doppler, each per bin.
using with_slopes = std::array<complex, 3>;

struct correlation_array {
    batching sizes;
    antenna_samples rows; ///< for each antenna, sizes.rows() rows of sizes.columns()

    /// Writes A at any shift that clamped() leaves as it is, for each antenna.
    void project(shift at, with_slopes* out) const;

    /// The nearest shift that the array covers.
    shift clamped(shift at) const;
};

} // namespace gr::otfs_isac::dsp
