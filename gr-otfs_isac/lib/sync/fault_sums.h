// The inner products that show a radio's faults, all taken in one pass over a burst. With m the
// static echoes and e = y - m the residual, front_end_correction.h lists the shape of each fault.

#pragma once

#include "core/vector_ops.h"

namespace gr::otfs_isac::dsp {

/// conj(m) e and |m|^2, summed over the antennas and over each of consecutive pieces of time.
struct piece_sums {
    size_t piece_samples = 0;
    std::vector<float> along;  ///< the real part, which a change of amplitude gives
    std::vector<float> across; ///< the imaginary part, which a change of phase gives
    std::vector<float> model;
};

struct fault_sums {
    struct of_antenna {
        std::complex<double> dc;    ///< the inner product of a DC offset's shape with e
        std::complex<double> image; ///< and that of conj(y)
        double received_energy = 0;
    };

    std::vector<of_antenna> antennas;
    double residual_energy = 0;
    piece_sums pieces;

    /// The energy in e along t (m[n + 1] - m[n - 1]). That stands in for a drift's shape, which
    /// takes FFTs to form, and has 60 % or more of its energy in common with it.
    double rough_drift_energy = 0;

    /// `cfo_cycles` is the CFO that has been taken out of the received samples. The pieces and the
    /// drift are only measured `with_clock`.
    void measure(const antenna_samples& received, const antenna_samples& residual,
                 double cfo_cycles, bool with_clock);
};

} // namespace gr::otfs_isac::dsp
