// One burst's reference and received samples, normalized to unit power, and its noise estimate.

#pragma once

#include "vector_ops.h"

#include <stdexcept>
#include <vector>

namespace gr::otfs_isac::dsp {

struct not_finite : std::invalid_argument {
    not_finite() : std::invalid_argument("a burst holds samples that are not finite") {}
};

double energy(const antenna_samples& signals);

/// One burst as sent and as received, each scaled to a mean power near 1 so that single
/// precision holds whatever the recording's scale.
struct observation {
    samples reference;
    antenna_samples received;
    double reference_scale = 0; ///< the amplitude that was divided out
    double received_scale = 0;
    double reference_energy = 0;

    /// Throws std::invalid_argument if a sample is not finite.
    void set_reference(const sample* sent, size_t count);
    void set_received(const sample* interleaved, size_t count, size_t antennas);

    /// Takes signals that need no scaling to stay within single precision.
    void set_received(const antenna_samples& signals);

    bool is_silent() const { return reference_scale == 0 || received_scale == 0; }
    size_t window() const { return received.front().size(); }

    /// The power of the signal model's own error. A detector must assume at least this much noise,
    /// or it takes that error for further paths.
    double misfit_power() const;

    /// The noise power per sample and antenna, from the residual of a fit of so many paths.
    double noise_power(double residual_energy, size_t paths) const;
};

/// Whether every sample is a finite number.
bool all_finite(const sample* values, size_t count);

} // namespace gr::otfs_isac::dsp
