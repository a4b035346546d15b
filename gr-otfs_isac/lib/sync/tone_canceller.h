// Notches out continuous-wave (CW) interferers, spurs and a DC offset.
//
// A tone is a bin of a short periodogram that stands far above the other high bins, which is an
// order-statistic CFAR test. It is subtracted as (a + b n) exp(j 2 pi f n), fitted by least squares
// over the whole signal, or over ever shorter segments if its phase wanders.

#pragma once

#include "core/fft.h"

#include <gnuradio/otfs_isac/waveform.h>

#include <optional>

namespace gr::otfs_isac::dsp {

class tone_canceller
{
public:
    explicit tone_canceller(const waveform& shape);

    /// The strongest tone's frequency to half a bin, if any is within `max_cycles` of zero.
    std::optional<double> find(const samples& signal, double max_cycles = 0.5);

    /// Subtracts the signal's tones from it, and from its `twin` if given. Returns their power.
    double cancel(samples& signal, double max_cycles = 0.5, samples* twin = nullptr);

private:
    double refined(const samples& signal, double cycles);
    double subtract(samples& signal, double cycles, size_t segments, samples* twin);

    samples d_piece;
    samples d_spectrum;
    fft d_forward;
    double d_min_share;
    std::vector<float> d_energies;
    samples d_baseband; ///< the signal, shifted so that the tone is at zero
};

} // namespace gr::otfs_isac::dsp
