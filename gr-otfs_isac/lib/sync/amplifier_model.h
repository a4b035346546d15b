// Cancels the transmit amplifier's distortion, by giving it to the reference.
//
// Every path carries the distorted signal, and on a strong direct path the distortion can be far
// above the echoes. The amplifier is modelled without memory,
//
//   sent = x + sum over k of c[k] x g_k(|x|^2)
//
// and the coefficients are regressed on what the static channel leaves of the received samples.
// Each term is formed at the samples and half-way between them, since a real amplifier acts on the
// continuous signal, and a converter that clips acts on the samples.

#pragma once

#include "synchronized_burst.h"

namespace gr::otfs_isac::dsp {

class amplifier_model
{
public:
    /// Must follow each new reference.
    void begin();

    /// If the residual holds distortion, adds it to the reference and returns true. The static
    /// channel, whose echoes have `model_energy`, must then be fitted again.
    bool refine(samples& reference, static_fit& statics, double model_energy);

    /// The energy of what was added, over the reference's.
    double distortion_share() const;

private:
    bool shows_distortion(const samples& reference, const static_fit& statics);
    void make_terms(const samples& reference);
    void add_term(samples term, const samples& reference);

    std::vector<samples> d_terms; ///< orthonormal, and orthogonal to the reference
    std::vector<std::complex<double>> d_coefficients;
    double d_reference_energy = 1;
    samples d_scratch;
};

} // namespace gr::otfs_isac::dsp
